"""Connects to a topic's brokers. Glue has no Kafka client for Python, so this module uses Spark's Java client."""

import re
from dataclasses import dataclass
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.sql import SparkSession

from medallion_lake.errors import LakeError, describe_error
from runtime.secrets import Secrets
from runtime.spec import KafkaSpec

TIMEOUT_SECONDS = 15

_ACCESS = "Check this user's read permissions on the cluster."
_EXPLANATIONS = {
    "UnknownTopicOrPartition": "has no such topic. Create it, or fix kafka.topic.",
    "InvalidTopic": "rejects that topic name. Fix kafka.topic.",
    "TopicAuthorization": f"denies access to the topic. {_ACCESS}",
    "UnsupportedSaslMechanism": "does not support this SASL mechanism. Check kafka.scram and kafka.msk_iam.",
    "SaslAuthentication": "refuses the login. Check the user's name and secret.",
    "certificate_required|bad_certificate|certificate_unknown|unknown_ca": "wants a client certificate that it trusts. "
    "Check kafka.client_certificate.",
    "Invalid PEM keystore": "was not contacted, since the client's key cannot be read. Check its secret and password.",
    "SslAuthentication": "was not trusted over TLS. Check kafka.ca_file, and that the host matches the certificate.",
    "Timeout": f"did not answer in {TIMEOUT_SECONDS} s. Check kafka.bootstrap_servers, the network, and kafka.tls.",
    "ConfigException: No resolvable": "has a host name that could not be resolved. Check kafka.bootstrap_servers.",
}


@dataclass(frozen=True)
class TopicOffsets:
    id: str
    earliest: dict[str, int]
    """The earliest offset that each partition still retains."""
    latest: dict[str, int]
    """The offset that each partition's next message will get."""


def client_settings(kafka: KafkaSpec, secrets: Secrets) -> dict[str, str]:
    settings = {
        "bootstrap.servers": kafka["bootstrap_servers"],
        "security.protocol": kafka["security_protocol"],
        # Kafka's default would deliver the messages of aborted transactions.
        "isolation.level": "read_committed",
    }
    if kafka["ca_certificates"]:
        settings |= {"ssl.truststore.type": "PEM", "ssl.truststore.certificates": kafka["ca_certificates"]}
    if certificate := kafka["client_certificate"]:
        pem = secrets.value(certificate["secret"])
        if "-BEGIN CERTIFICATE-" not in pem or not re.search("-BEGIN (ENCRYPTED )?PRIVATE KEY-", pem):
            raise LakeError(
                f'The secret "{certificate["secret"]}" must hold a certificate and its key, as PEM text. The key '
                "must be in PKCS #8 format. To convert a key, run: openssl pkcs8 -topk8 -nocrypt"
            )
        settings |= {"ssl.keystore.type": "PEM", "ssl.keystore.key": pem, "ssl.keystore.certificate.chain": pem}
        if certificate["password_secret"]:
            settings["ssl.key.password"] = secrets.value(certificate["password_secret"])
    if scram := kafka["scram"]:
        user, password = map(_quote_jaas, (scram["username"], secrets.value(scram["password_secret"])))
        module = "org.apache.kafka.common.security.scram.ScramLoginModule"
        settings["sasl.mechanism"] = scram["mechanism"]
        settings["sasl.jaas.config"] = f"{module} required username={user} password={password};"
    if kafka["msk_iam"]:
        settings["sasl.mechanism"] = "AWS_MSK_IAM"
        settings["sasl.jaas.config"] = "software.amazon.msk.auth.iam.IAMLoginModule required;"
        settings["sasl.client.callback.handler.class"] = "software.amazon.msk.auth.iam.IAMClientCallbackHandler"
    return settings


def _quote_jaas(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def fetch_topic_offsets(spark: SparkSession, name: str, settings: dict[str, str]) -> TopicOffsets:
    jvm: Any = spark.sparkContext._jvm
    admin, common = jvm.org.apache.kafka.clients.admin, jvm.org.apache.kafka.common
    timeouts = dict.fromkeys(("request.timeout.ms", "default.api.timeout.ms"), str(TIMEOUT_SECONDS * 1000))
    client = None
    try:
        client = admin.AdminClient.create(settings | timeouts)
        description = client.describeTopics([name]).all().get()[name]
        partitions = [common.TopicPartition(name, info.partition()) for info in description.partitions()]

        def offsets(offset_spec: Any) -> dict[str, int]:
            request = jvm.java.util.HashMap()
            for partition in partitions:
                request.put(partition, offset_spec)
            result = (
                client.listOffsets(request, admin.ListOffsetsOptions(common.IsolationLevel.READ_COMMITTED)).all().get()
            )
            return {str(partition.partition()): result.get(partition).offset() for partition in partitions}

        return TopicOffsets(
            description.topicId().toString(), offsets(admin.OffsetSpec.earliest()), offsets(admin.OffsetSpec.latest())
        )
    except TypeError:
        raise LakeError(
            "Spark's Kafka connector is missing. On Glue, set kafka.job_type or kafka.extra_jars."
        ) from None
    except Py4JJavaError as error:
        matches = (text for pattern, text in _EXPLANATIONS.items() if re.search(pattern, str(error)))
        explanation = next(matches, f"returned an error: {describe_error(error)}")
        servers = settings["bootstrap.servers"]
        raise LakeError(f"The topic {name} cannot be read: Kafka at {servers} {explanation}") from None
    finally:
        if client:
            client.close(jvm.java.time.Duration.ZERO)
