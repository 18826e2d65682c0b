"""Runs Debezium in Kafka Connect, to stream a database's changes to a broker."""

import os
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from confluent_kafka import Consumer, TopicPartition

from broker import free_port
from postgres import PASSWORD, Postgres

PARTITIONS = 3
_TIMEOUT_SECONDS = 180


def postgres_source(database: Postgres, slot: str) -> dict[str, str]:
    return {
        "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
        "database.port": str(database.port),
        "database.dbname": "postgres",
        "plugin.name": "pgoutput",
        "slot.name": slot,
        # By default Debezium publishes every table, and PostgreSQL then refuses to update any table without a key.
        "publication.name": slot,
        "publication.autocreate.mode": "filtered",
    }


@contextmanager
def debezium(
    database: dict[str, str], servers: str, topic: str, schemas: bool = True
) -> Iterator[Callable[[str], None]]:
    """
    Runs Debezium until the `with` block ends. `database` holds the connector settings for that type of database.

    Yields a function that waits until the topic has a message that contains a given text.
    """
    prefix, _, table = topic.partition(".")
    with TemporaryDirectory() as folder:
        worker = {
            "bootstrap.servers": servers,
            "listeners": f"http://127.0.0.1:{free_port()}",
            "offset.storage.file.filename": f"{folder}/offsets",
            "plugin.discovery": "service_load",
            **{f"{part}.converter": "org.apache.kafka.connect.json.JsonConverter" for part in ("key", "value")},
            **{f"{part}.converter.schemas.enable": str(schemas).lower() for part in ("key", "value")},
            # By default the converter sends a column's default in place of NULL.
            "value.converter.replace.null.with.default": "false",
        }
        source = {
            "name": prefix,
            "database.hostname": "127.0.0.1",
            "database.user": "lake",
            "database.password": PASSWORD,
            "topic.prefix": prefix,
            "table.include.list": table,
            **database,
            # By default Debezium skips truncates.
            "skipped.operations": "none",
            "topic.creation.default.partitions": str(PARTITIONS),
            "topic.creation.default.replication.factor": "1",
        }
        for name, settings in {"worker": worker, "source": source}.items():
            Path(folder, name).write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        java = [os.environ["LAKE_BROKER_JAVA"], "-Xmx512m", "-XX:TieredStopAtLevel=1"]
        command = [*java, "-cp", os.environ["LAKE_DEBEZIUM_JARS"], "org.apache.kafka.connect.cli.ConnectStandalone"]
        process = subprocess.Popen([*command, "worker", "source"], cwd=folder, stderr=subprocess.DEVNULL)
        try:
            yield lambda text: _wait_for_message(servers, topic, text, process)
        finally:
            process.kill()
            process.wait()


def _wait_for_message(servers: str, topic: str, text: str, process: subprocess.Popen[bytes]) -> None:
    settings = {"bootstrap.servers": servers, "group.id": "waiting", "enable.auto.commit": False, "log_level": 2}
    deadline = time.monotonic() + _TIMEOUT_SECONDS
    with Consumer(settings | {"enable.metrics.push": False}) as consumer:
        while process.poll() is None and time.monotonic() < deadline:
            if not consumer.assignment() and topic in consumer.list_topics(timeout=10).topics:
                consumer.assign([TopicPartition(topic, number, 0) for number in range(PARTITIONS)])
            message = consumer.poll(0.2)
            if message and not message.error() and text.encode() in (message.value() or b""):
                return
    raise SystemExit(f"Debezium sent no message that contains '{text}' to the topic {topic}.")
