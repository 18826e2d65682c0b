"""Measures how far a table is currently behind its Kafka topic."""

import logging
import os

from local.operate.stored_json import Json

_TIMEOUT_SECONDS = 3


def fetch_kafka_lag(source: Json, offsets: dict[str, int]) -> int | None:
    """Returns the number of unread offsets, or None if the brokers cannot be queried from this machine."""
    from confluent_kafka import Consumer, KafkaException, TopicPartition  # Imported late: most projects have no Kafka.

    kafka = source["kafka"]
    if kafka["msk_iam"] or not all(os.environ.get(variable) for variable in source["secrets"].values()):
        return None
    settings = {
        "bootstrap.servers": kafka["bootstrap_servers"],
        "group.id": kafka["group_prefix"],
        "enable.metrics.push": False,
        "security.protocol": kafka["security_protocol"],
        "logger": logging.getLogger(__name__),
    }
    if kafka["ca_certificates"]:
        settings["ssl.ca.pem"] = kafka["ca_certificates"]
    if certificate := kafka["client_certificate"]:
        pem, password = (
            os.environ.get(source["secrets"].get(secret, ""), "")
            for secret in (certificate["secret"], certificate["password_secret"])
        )
        settings |= {"ssl.certificate.pem": pem, "ssl.key.pem": pem, "ssl.key.password": password.strip()}
    if scram := kafka["scram"]:
        password = os.environ[source["secrets"][scram["password_secret"]]].strip()
        settings |= {
            "sasl.mechanism": scram["mechanism"],
            "sasl.username": scram["username"],
            "sasl.password": password,
        }
    try:
        with Consumer(settings) as consumer:
            topic = consumer.list_topics(kafka["topic"], _TIMEOUT_SECONDS).topics[kafka["topic"]]
            watermarks = {
                partition: consumer.get_watermark_offsets(TopicPartition(topic.topic, partition), _TIMEOUT_SECONDS)
                for partition in topic.partitions
            }
    except KafkaException:
        return None
    behind = [
        max(last - max(offsets.get(str(partition_id), 0), first), 0)
        for partition_id, (first, last) in watermarks.items()
    ]
    return sum(behind) if behind else None
