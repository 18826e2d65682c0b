"""Runs a real Kafka broker with every kind of listener, and creates topics on it."""

import json
import subprocess
from contextlib import contextmanager
from types import SimpleNamespace
from uuid import uuid4

from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewPartitions, NewTopic

from broker import broker, free_port

SCRAM_MODULE = "org.apache.kafka.common.security.scram.ScramLoginModule"
PASSWORD = "made\\up;pass word"


@contextmanager
def secured_broker(folder):
    key, certificate = folder / "key.pem", folder / "ca.pem"
    subject = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run(
        ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *subject], check=True, capture_output=True
    )
    (folder / "store.pem").write_text(key.read_text() + certificate.read_text())
    ports = {protocol: free_port() for protocol in ("PLAINTEXT", "SSL", "SASL_SSL", "MUTUAL")}
    settings = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "store.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": certificate,
        "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SSL:SSL,SASL_SSL:SASL_SSL,"
        "MUTUAL:SSL",
        "listener.name.mutual.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": f"{SCRAM_MODULE} required;",
    }
    with broker(ports, settings, [f'SCRAM-SHA-512=[name=reader,password="{PASSWORD}"]']):
        yield SimpleNamespace(
            certificate=certificate.read_text(),
            key=key.read_text(),
            **{name: f"127.0.0.1:{port}" for name, port in ports.items()},
        )


class Topic:
    def __init__(self, servers, partitions=2):
        self.name = f"events.{uuid4().hex[:8]}"
        # A client that outlives the broker would fill the log.
        self.settings = {"bootstrap.servers": servers, "enable.metrics.push": False, "log_level": 2}
        self.config = {"bootstrap_servers": servers, "topic": self.name}
        self.admin, self.producer = AdminClient(self.settings), Producer(self.settings)
        self.admin.create_topics([NewTopic(self.name, partitions)])[self.name].result(60)

    def send(self, *values, key=None, partition=0, timestamp=0, producer=None):
        producer = self.producer if producer is None else producer
        for value in values:
            producer.produce(
                self.name, json.dumps(value) if isinstance(value, dict) else value, key, partition, timestamp=timestamp
            )
        assert producer.flush(60) == 0

    def expire(self, offset):
        """Deletes the first partition's messages before `offset`, as retention would."""
        for future in self.admin.delete_records([TopicPartition(self.name, 0, offset)]).values():
            future.result(60)

    def grow(self, partitions):
        self.admin.create_partitions([NewPartitions(self.name, partitions)])[self.name].result(60)
        self.producer = Producer(self.settings)


def lag(project):
    """Returns the lag that `lake status` shows for the project's first dataset."""
    return json.loads(project.lake("status", "--json"))["datasets"][0]["lag"]
