"""Kafka datasets, against a real broker on loopback."""

import json
import random
import shutil

import pyarrow.parquet as pq
import pytest
from confluent_kafka import Producer

from broker import free_port
from topics import PASSWORD, Topic

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

EVENTS, QUARANTINE = "bronze/events", "quarantine/bronze/events/events_quarantine"
NEW_YEAR = 1_767_225_600_000


def lag(project):
    return json.loads(project.lake("status", "--json"))["datasets"][0]["lag"]


def test_messages_are_appended_once_with_their_offsets_and_new_fields(project, topic):
    project.add(EVENTS, kafka=topic.config | {"max_messages_per_batch": 4}, partition_columns=["year", "month", "kind"])
    assert (project.load(EVENTS)["rows"], project.table(EVENTS).count()) == (0, 0)
    topic.send(*({"id": n, "kind": "a", "user": {"name": "x"}} for n in range(4)), key="k", timestamp=NEW_YEAR - 1)
    topic.send(
        b"\xff not JSON",
        {"id": 4, "kind": "b", "user": {"age": 7}, "tags": [{"a": 1}]},
        {"id": "five"},
        timestamp=NEW_YEAR,
    )
    assert lag(project) == {"messages": 7, "as_of": "now"}
    result = project.load(EVENTS)
    assert [result["tables"][0][key] for key in ("batches", "read", "rows", "quarantined", "rescued")] == [
        2,
        7,
        6,
        1,
        1,
    ]
    columns = ("_kafka_offset", "id", "user.name", "user.age", "year", "month", "_kafka_key", "_rescued_data")
    assert project.rows(EVENTS, *columns)[3:] == [
        (3, 3, "x", None, 2025, 12, "k", None),
        (5, 4, None, 7, 2026, 1, None, None),
        (6, None, None, None, 2026, 1, None, '{"id":"five"}'),
    ]
    assert (project.warehouse / EVENTS / "year=2026/month=1/kind=b").is_dir()
    assert project.rows(QUARANTINE, "reason", "record", "bytes", "_kafka_topic", "_kafka_offset") == [
        ("is not UTF-8 text", "\ufffd not JSON", b"\xff not JSON", topic.name, 4)
    ]

    # An aborted transaction gives no row, and the markers that end transactions leave no lag.
    topic.grow(3)
    producer = Producer(topic.settings | {"transactional.id": topic.name})
    producer.init_transactions(60)
    for number, end in [(-1, producer.abort_transaction), (8, producer.commit_transaction)]:
        producer.begin_transaction()
        topic.send({"id": number, "tags": [{"b": "new"}]}, partition=2, producer=producer)
        end(60)
    assert (project.load(EVENTS)["rows"], project.load(EVENTS)["lag"], lag(project)["messages"]) == (1, 0, 0)
    query = "SELECT id, tags[1].b AS b FROM pp_dw_bronze.events WHERE _kafka_partition = 2"
    assert json.loads(project.lake("query", query, "--format", "json")) == [{"id": 8, "b": "new"}]


def test_upserts_and_tombstones_match_applying_each_message_in_order(project, topic):
    project.add(EVENTS, kafka=topic.config | {"max_messages_per_batch": 25}, key_columns=["id"])
    rng, rows = random.Random(3), {}
    for serial in range(60):
        number = rng.randrange(12)
        # Each row's messages have a Kafka key in one of the usual forms, or none. Clocks need not agree with offsets.
        key = [None, str(number), f"user-{number}", f'{{"id": {number}}}'][number % 4]
        send_options = {"partition": number % 2, "timestamp": NEW_YEAR + rng.randrange(1000)}
        if rng.random() < 0.3:
            topic.send(
                None,
                key=f"user-{number}" if number % 4 == 2 else rng.choice([str(number), f'"{number}"']),
                **send_options,
            )
            rows.pop(number, None)
        else:
            rows[number] = {"serial": serial} | ({"late": serial} if serial > 45 else {})
            topic.send({"id": number, "o": rows[number]}, key=key, **send_options)
    topic.send({"o": {"serial": 0}}, None)
    assert project.load(EVENTS)["tables"][0]["batches"] >= 3
    assert project.rows(EVENTS, "id", "o.serial", "o.late") == sorted(
        ((number, row["serial"], row.get("late")) for number, row in rows.items()), key=repr
    )
    assert project.rows(QUARANTINE, "reason") == [
        ("has no id of its type",),
        ("has no value. A tombstone needs key_columns and a Kafka key",),
    ]

    # Between partitions the time decides, within a batch and across two.
    for batch in ([(100, 1, 5), (100, 0, 4), (101, 0, 5), (102, 0, 5)], [(101, 1, 4), (102, 1, 6)]):
        for number, partition, time in batch:
            topic.send({"id": number, "o": {"serial": time}}, partition=partition, timestamp=NEW_YEAR + time)
        project.load(EVENTS)
    assert [row for row in project.rows(EVENTS, "id", "o.serial") if row[0] >= 100] == [(100, 5), (101, 5), (102, 6)]


def test_a_deleted_key_stays_deleted_when_an_older_message_comes_from_another_partition(project, topic):
    def load(*messages, **options):
        for number, value, partition, time in messages:
            topic.send(
                value and {"id": number, **value}, key=f"user-{number}", partition=partition, timestamp=NEW_YEAR + time
            )
        project.load(EVENTS, **options)
        return project.rows(EVENTS, "id") if "id" in project.table(EVENTS).columns else []

    project.add(EVENTS, kafka=topic.config, key_columns=["id"])
    plain = {"v": 1}
    assert load((1, None, 0, 10)) == []
    assert load((1, plain, 1, 5), (2, plain, 0, 5), (3, plain, 0, 5), (4, {"box": {"a": 1}}, 0, 5)) == [
        (2,),
        (3,),
        (4,),
    ]
    assert load((2, None, 0, 10), (3, None, 0, 10), (5, plain, 0, 5), (6, plain, 0, 5)) == [(4,), (5,), (6,)]
    shutil.rmtree(project.warehouse / EVENTS / "_loads")
    grown = {"box": {"b": 2}, "more": {"z": 1}}
    later = [(1, plain, 1, 6), (2, plain, 1, 9), (3, plain, 1, 11), (4, grown, 0, 6), (5, plain, 0, 6)]
    assert load(*later, force=True) == [(3,), (4,), (5,), (6,)]
    # Rows that were updated, inserted and left alone, by a MERGE that added a struct and a field of another.
    assert project.table(EVENTS).filter("box IS NULL AND more IS NULL").count() == 3
    assert not [
        path
        for path in (project.warehouse / EVENTS / "_tombstones").rglob("*.parquet")
        if "user-" in str(pq.read_table(path))
    ]
    for file in (project.warehouse / EVENTS / "_tombstones").rglob("*.parquet"):
        file.unlink()
    assert "it is not known which keys were deleted" in project.refusal(EVENTS, action="check")
    topic.send({"id": 2, **plain}, key="user-2", partition=1, timestamp=NEW_YEAR + 9)
    assert "it is not known which keys were deleted" in project.refusal(EVENTS)


def test_a_schema_file_gives_the_types_and_a_strict_one_refuses_a_new_field(project, topic):
    def declare(**properties):
        schema = json.dumps({"type": "object", "properties": properties})
        project.add(EVENTS, {"s.json": schema}, kafka=topic.config, schema_file="s.json", strict_schema=True)

    known = {"amount": {"type": "number"}, "user": {"properties": {"born": {"type": "string", "format": "date"}}}}
    declare(**known)
    topic.send({"amount": 1, "user": {"born": "1990-01-02", "city": "Oslo"}})
    assert 'The field "user.city" is new, and strict_schema is set' in project.refusal(EVENTS)
    known["user"]["properties"]["city"] = {"type": "string"}
    declare(**known)
    project.load(EVENTS)
    assert project.table(EVENTS).dtypes[:2] == [("amount", "double"), ("user", "struct<born:date,city:string>")]
    declare(amount={"type": "string"})
    assert '"amount" is double in the table' in project.refusal(EVENTS)


def test_lost_offsets_a_new_topic_and_a_lost_load_log_are_errors_that_say_how_to_continue(project, topic, kafka):
    project.add(EVENTS, kafka=topic.config)
    topic.send({"id": 0}, {"id": 1})
    topic.expire(1)
    project.load(EVENTS)
    topic.send({"id": 2}, {"id": 3}, {"id": 4}, "bad")
    topic.expire(4)
    assert project.refusal(EVENTS).endswith(
        "deleted 2 offsets before they were read (partition 0, 2 to 3), so nothing was loaded. "
        "To continue without them: lake run bronze/events --force"
    )
    assert "--force chose to continue without them" in project.load(EVENTS, force=True)["warnings"][0]

    shutil.rmtree(project.warehouse / EVENTS / "_loads")
    topic.send({"id": 5})
    assert "has lost its load log" in project.refusal(EVENTS)
    project.load(EVENTS, force=True)
    other = Topic(kafka.PLAINTEXT)
    other.send({"id": 6})
    project.add(EVENTS, kafka=other.config)
    assert "is not the topic that was read before" in project.refusal(EVENTS)
    project.load(EVENTS, force=True)
    assert (project.rows(EVENTS, "id"), project.table(QUARANTINE).count()) == ([(1,), (4,), (5,), (6,)], 1)


@pytest.mark.parametrize("keys", [{}, {"key_columns": ["id"]}])
def test_fields_map_to_the_same_columns_after_the_load_log_is_lost(project, topic, keys):
    project.add(EVENTS, kafka=topic.config, pii_columns=["user_name"], **keys)

    def message(number):
        return {"id": number, "user name": "a", "user_name": "b", "box": {"inner-key": number, "big": [2**70]}}

    for first in ({"id": 0, "box": {"plain": True}}, message(1)):
        topic.send(first)
        project.load(EVENTS)
    columns = project.table(EVENTS).dtypes
    shutil.rmtree(project.warehouse / EVENTS / "_loads")
    topic.send(message(2))
    project.load(EVENTS, force=True)
    assert project.table(EVENTS).dtypes == columns
    assert project.rows(EVENTS, "id", "user_name", "user_name_2", "box.inner_key", "box.big", "_rescued_data")[1:] == [
        (number, "a", "b", number, [str(2**70)], None) for number in (1, 2)
    ]


def test_tls_and_scram_work_and_each_failure_has_its_own_message(project, topic, kafka, monkeypatch):
    monkeypatch.setattr("runtime.sources.kafka.brokers.TIMEOUT_SECONDS", 4)
    topic.send({"id": 1})

    def configure(servers, **settings):
        project.add(
            EVENTS, {"ca.pem": kafka.certificate}, kafka=topic.config | {"bootstrap_servers": servers} | settings
        )

    scram = {"ca_file": "ca.pem", "scram": {"username": "reader", "password_secret": "kafka/password"}}
    msk = {"ca_file": "ca.pem", "msk_iam": {"cluster_arn": "arn:aws:kafka:us-east-1:123456789012:cluster/a/b"}}
    configure(kafka.SASL_SSL, **scram)
    assert "LAKE_SECRET_KAFKA_PASSWORD" in project.refusal(EVENTS)
    monkeypatch.setenv("LAKE_SECRET_KAFKA_PASSWORD", 'wrong "one"')
    for servers, settings, message in [
        (kafka.SASL_SSL, scram, "refuses the login"),
        (kafka.SASL_SSL, msk, "does not support this SASL mechanism"),
        (kafka.SSL, {"tls": True}, "was not trusted over TLS"),
        (kafka.PLAINTEXT, {"topic": "absent"}, "has no such topic"),
        (f"127.0.0.1:{free_port()}", {}, "did not answer"),
    ]:
        configure(servers, **settings)
        assert message in project.refusal(EVENTS)

    monkeypatch.setenv("LAKE_SECRET_KAFKA_PASSWORD", PASSWORD)
    configure(kafka.SASL_SSL, **scram)
    assert project.load(EVENTS)["rows"] == 1
    topic.send({"id": 2})
    assert lag(project) == {"messages": 1, "as_of": "now"}
    monkeypatch.delenv("LAKE_SECRET_KAFKA_PASSWORD")
    assert lag(project) == {"messages": 0, "as_of": "last run"}
    assert not [path for path in project.warehouse.rglob("*.json") if "pass word" in path.read_text()]


def test_a_client_certificate_signs_in(project, topic, kafka, monkeypatch):
    topic.send({"id": 1})
    settings = topic.config | {"bootstrap_servers": kafka.MUTUAL, "ca_file": "ca.pem"}
    project.add(EVENTS, {"ca.pem": kafka.certificate}, kafka=settings)
    assert "wants a client certificate" in project.refusal(EVENTS)
    project.add(EVENTS, kafka=settings | {"client_certificate": {"secret": "client"}})
    monkeypatch.setenv("LAKE_SECRET_CLIENT", kafka.certificate)
    assert "must hold a certificate and its key" in project.refusal(EVENTS)
    monkeypatch.setenv("LAKE_SECRET_CLIENT", kafka.key + kafka.certificate)
    assert project.load(EVENTS)["rows"] == 1
    assert lag(project) == {"messages": 0, "as_of": "now"}
