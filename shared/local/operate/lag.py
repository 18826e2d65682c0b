"""How far a table is behind its Kafka topic at this moment."""

import logging
import os

from local.operate.stored_json import Json

_SECONDS = 3


def lag_now(source: Json, offsets: dict[str, int]) -> int | None:
    """None if the brokers cannot be asked from here."""
    from confluent_kafka import Consumer, KafkaException, TopicPartition  # Most projects never need it.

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
    if own := kafka["client_certificate"]:
        pem, password = (
            os.environ.get(source["secrets"].get(it, ""), "") for it in (own["secret"], own["password_secret"])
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
            topic = consumer.list_topics(kafka["topic"], _SECONDS).topics[kafka["topic"]]
            marks = {
                n: consumer.get_watermark_offsets(TopicPartition(topic.topic, n), _SECONDS) for n in topic.partitions
            }
    except KafkaException:
        return None
    behind = [max(last - max(offsets.get(str(number), 0), first), 0) for number, (first, last) in marks.items()]
    return sum(behind) if behind else None
