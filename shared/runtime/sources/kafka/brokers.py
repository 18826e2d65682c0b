"""Reaching a topic. Glue has no Kafka client for Python, so this uses the one in Spark's connector."""

import re
from dataclasses import dataclass
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.sql import SparkSession

from medallion_lake.errors import LakeError, describe
from runtime.secrets import Secrets
from runtime.spec import KafkaSpec

TIMEOUT_SECONDS = 15

_ACCESS = "Check what the cluster lets this user read."
_FIXES = {
    "UnknownTopicOrPartition": "has no such topic. Create it, or mend kafka.topic.",
    "InvalidTopic": "refuses that name. Mend kafka.topic.",
    "TopicAuthorization": f"refuses access to it. {_ACCESS}",
    "UnsupportedSaslMechanism": "does not offer this way to sign in. Check kafka.scram and kafka.msk_iam.",
    "SaslAuthentication": "refuses the login. Check the user's name and secret.",
    "certificate_required|bad_certificate|certificate_unknown|unknown_ca": "wants a client certificate that it trusts. "
    "Check kafka.client_certificate.",
    "Invalid PEM keystore": "was not asked, since the client's key cannot be read. Check its secret and password.",
    "SslAuthentication": "was not trusted over TLS. Check kafka.ca_file, and that the address is the certificate's.",
    "Timeout": f"did not answer in {TIMEOUT_SECONDS} s. Check kafka.bootstrap_servers, the network, and kafka.tls.",
    "ConfigException: No resolvable": "has no address that is known here. Check kafka.bootstrap_servers.",
}


@dataclass(frozen=True)
class Topic:
    id: str
    first: dict[str, int]
    """By partition, the earliest offset that it still has."""
    end: dict[str, int]
    """The offset that its next message will get."""


def client_settings(kafka: KafkaSpec, secrets: Secrets) -> dict[str, str]:
    settings = {
        "bootstrap.servers": kafka["bootstrap_servers"],
        "security.protocol": kafka["security_protocol"],
        # Kafka's default would deliver the messages of aborted transactions.
        "isolation.level": "read_committed",
    }
    if kafka["ca_certificates"]:
        settings |= {"ssl.truststore.type": "PEM", "ssl.truststore.certificates": kafka["ca_certificates"]}
    if own := kafka["client_certificate"]:
        pem = secrets.value(own["secret"])
        if "-BEGIN CERTIFICATE-" not in pem or not re.search("-BEGIN (ENCRYPTED )?PRIVATE KEY-", pem):
            raise LakeError(
                f'The secret "{own["secret"]}" must hold a certificate and its key, as PEM text. The key must be in '
                "PKCS #8, which this gives: openssl pkcs8 -topk8 -nocrypt"
            )
        settings |= {"ssl.keystore.type": "PEM", "ssl.keystore.key": pem, "ssl.keystore.certificate.chain": pem}
        settings |= {"ssl.key.password": secrets.value(own["password_secret"])} if own["password_secret"] else {}
    if scram := kafka["scram"]:
        user, password = map(_quoted, (scram["username"], secrets.value(scram["password_secret"])))
        module = "org.apache.kafka.common.security.scram.ScramLoginModule"
        settings["sasl.mechanism"] = scram["mechanism"]
        settings["sasl.jaas.config"] = f"{module} required username={user} password={password};"
    if kafka["msk_iam"]:
        settings["sasl.mechanism"] = "AWS_MSK_IAM"
        settings["sasl.jaas.config"] = "software.amazon.msk.auth.iam.IAMLoginModule required;"
        settings["sasl.client.callback.handler.class"] = "software.amazon.msk.auth.iam.IAMClientCallbackHandler"
    return settings


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def look_at(spark: SparkSession, name: str, settings: dict[str, str]) -> Topic:
    jvm: Any = spark.sparkContext._jvm
    admin, common = jvm.org.apache.kafka.clients.admin, jvm.org.apache.kafka.common
    limits = dict.fromkeys(("request.timeout.ms", "default.api.timeout.ms"), str(TIMEOUT_SECONDS * 1000))
    client = None
    try:
        client = admin.AdminClient.create(settings | limits)
        described = client.describeTopics([name]).all().get()[name]
        partitions = [common.TopicPartition(name, each.partition()) for each in described.partitions()]

        def offsets(which: Any) -> dict[str, int]:
            wanted = jvm.java.util.HashMap()
            for partition in partitions:
                wanted.put(partition, which)
            found = (
                client.listOffsets(wanted, admin.ListOffsetsOptions(common.IsolationLevel.READ_COMMITTED)).all().get()
            )
            return {str(partition.partition()): found.get(partition).offset() for partition in partitions}

        return Topic(
            described.topicId().toString(), offsets(admin.OffsetSpec.earliest()), offsets(admin.OffsetSpec.latest())
        )
    except TypeError:
        raise LakeError(
            "Spark's Kafka connector is missing. On Glue, set kafka.job_type or kafka.extra_jars."
        ) from None
    except Py4JJavaError as error:
        fix = next(
            (fix for sign, fix in _FIXES.items() if re.search(sign, str(error))), f"gave an error: {describe(error)}"
        )
        raise LakeError(f"The topic {name} cannot be read: Kafka at {settings['bootstrap.servers']} {fix}") from None
    finally:
        if client:
            client.close(jvm.java.time.Duration.ZERO)
