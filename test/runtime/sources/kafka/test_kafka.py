"""Kafka datasets, against a real broker on loopback."""

import json
import random
import shutil
from types import SimpleNamespace

import pyarrow.parquet as pq
import pytest
from confluent_kafka import Producer

from topics import Topic, lag

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

EVENTS, QUARANTINE = "bronze/events", "quarantine/bronze/events/events_quarantine"
NEW_YEAR = 1_767_225_600_000


@pytest.fixture(scope="class")
def appends(class_project, class_topic, class_interpreted):
    """Loads an empty topic, then seven messages, and then two transactions on a new partition."""
    project, topic, seen = class_project, class_topic, SimpleNamespace()
    project.add(EVENTS, kafka=topic.config | {"max_messages_per_batch": 4}, partition_columns=["year", "month", "kind"])
    seen.empty_load = project.load(EVENTS)
    seen.empty_count = project.table(EVENTS).count()

    topic.send(*({"id": n, "kind": "a", "user": {"name": "x"}} for n in range(4)), key="k", timestamp=NEW_YEAR - 1)
    topic.send(
        b"\xff not JSON",
        {"id": 4, "kind": "b", "user": {"age": 7}, "tags": [{"a": 1}]},
        {"id": "five"},
        timestamp=NEW_YEAR,
    )
    seen.lag_before_load = lag(project)
    seen.load = project.load(EVENTS)
    columns = ("_kafka_offset", "id", "user.name", "user.age", "year", "month", "_kafka_key", "_rescued_data")
    seen.rows = project.rows(EVENTS, *columns)
    seen.has_partition_folder = (project.warehouse / EVENTS / "year=2026/month=1/kind=b").is_dir()
    seen.quarantine = project.rows(QUARANTINE, "reason", "record", "bytes", "_kafka_topic", "_kafka_offset")

    topic.grow(3)
    producer = Producer(topic.settings | {"transactional.id": topic.name})
    producer.init_transactions(60)
    for number, end in [(-1, producer.abort_transaction), (8, producer.commit_transaction)]:
        producer.begin_transaction()
        topic.send({"id": number, "tags": [{"b": "new"}]}, partition=2, producer=producer)
        end(60)
    seen.transactions_load = project.load(EVENTS)
    seen.idle_load = project.load(EVENTS)
    seen.final_lag = lag(project)
    query = "SELECT id, tags[1].b AS b FROM pp_dw_bronze.events WHERE _kafka_partition = 2"
    seen.new_partition_rows = json.loads(project.lake("query", query, "--format", "json"))
    return seen


class TestAppendedMessages:
    def test_an_empty_topic_gives_an_empty_table(self, appends):
        assert (appends.empty_load["rows"], appends.empty_count) == (0, 0)

    def test_the_status_counts_the_messages_that_are_not_yet_loaded(self, appends):
        assert appends.lag_before_load == {"messages": 7, "as_of": "now"}

    def test_a_load_counts_its_batches_and_rows(self, appends):
        counts = {"batches": 2, "read": 7, "rows": 6, "quarantined": 1, "rescued": 1}
        assert {key: appends.load["tables"][0][key] for key in counts} == counts

    def test_a_row_has_the_fields_and_the_metadata_of_its_message(self, appends):
        assert appends.rows[3:] == [
            (3, 3, "x", None, 2025, 12, "k", None),
            (5, 4, None, 7, 2026, 1, None, None),
            (6, None, None, None, 2026, 1, None, '{"id":"five"}'),
        ]

    def test_the_table_is_partitioned_by_the_time_and_a_field_of_the_message(self, appends):
        assert appends.has_partition_folder

    def test_a_message_that_is_not_text_is_quarantined_with_its_bytes(self, appends, class_topic):
        assert appends.quarantine == [("is not UTF-8 text", "\ufffd not JSON", b"\xff not JSON", class_topic.name, 4)]

    def test_an_aborted_transaction_gives_no_row(self, appends):
        assert appends.transactions_load["rows"] == 1

    def test_the_markers_that_end_transactions_leave_no_lag(self, appends):
        assert (appends.idle_load["lag"], appends.final_lag["messages"]) == (0, 0)

    def test_a_query_reads_a_new_nested_field_from_a_new_partition(self, appends):
        assert appends.new_partition_rows == [{"id": 8, "b": "new"}]


def send_random_changes(topic):
    """Sends upserts and tombstones, and returns the rows by id that result from applying each message in order."""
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
    return rows


@pytest.fixture(scope="class")
def upserts(class_project, class_topic, class_interpreted):
    """Loads random changes with each key on one partition, and then keys whose messages are on both partitions."""
    project, topic, seen = class_project, class_topic, SimpleNamespace()
    project.add(EVENTS, kafka=topic.config | {"max_messages_per_batch": 25}, key_columns=["id"])
    seen.expected = send_random_changes(topic)
    topic.send({"o": {"serial": 0}}, None)
    seen.load = project.load(EVENTS)
    seen.rows = project.rows(EVENTS, "id", "o.serial", "o.late")
    seen.quarantine_reasons = project.rows(QUARANTINE, "reason")

    for batch in ([(100, 1, 5), (100, 0, 4), (101, 0, 5), (102, 0, 5)], [(101, 1, 4), (102, 1, 6)]):
        for number, partition, time in batch:
            topic.send({"id": number, "o": {"serial": time}}, partition=partition, timestamp=NEW_YEAR + time)
        project.load(EVENTS)
    seen.rows_from_both_partitions = [row for row in project.rows(EVENTS, "id", "o.serial") if row[0] >= 100]
    return seen


class TestUpsertsAndTombstones:
    def test_several_batches_match_applying_each_message_in_order(self, upserts):
        assert upserts.load["tables"][0]["batches"] >= 3
        assert upserts.rows == sorted(
            ((number, row["serial"], row.get("late")) for number, row in upserts.expected.items()), key=repr
        )

    def test_a_message_without_a_key_is_quarantined(self, upserts):
        assert upserts.quarantine_reasons == [
            ("has no id of its type",),
            ("has no value. A tombstone needs key_columns and a Kafka key",),
        ]

    def test_the_time_decides_between_partitions_within_a_batch_and_across_batches(self, upserts):
        assert upserts.rows_from_both_partitions == [(100, 5), (101, 5), (102, 6)]


@pytest.fixture(scope="class")
def deletes(class_project, class_topic, class_interpreted):
    """Deletes keys on one partition and sends them again on the other. Then loses the load log and the tombstones."""
    project, topic, seen = class_project, class_topic, SimpleNamespace()

    def load(*messages, **options):
        for number, value, partition, time in messages:
            topic.send(
                value and {"id": number, **value}, key=f"user-{number}", partition=partition, timestamp=NEW_YEAR + time
            )
        project.load(EVENTS, **options)
        return project.rows(EVENTS, "id") if "id" in project.table(EVENTS).columns else []

    project.add(EVENTS, kafka=topic.config, key_columns=["id"])
    plain = {"v": 1}
    seen.ids_after_first_tombstone = load((1, None, 0, 10))
    seen.ids_after_older_message = load(
        (1, plain, 1, 5), (2, plain, 0, 5), (3, plain, 0, 5), (4, {"box": {"a": 1}}, 0, 5)
    )
    seen.ids_after_more_tombstones = load((2, None, 0, 10), (3, None, 0, 10), (5, plain, 0, 5), (6, plain, 0, 5))

    shutil.rmtree(project.warehouse / EVENTS / "_loads")
    grown = {"box": {"b": 2}, "more": {"z": 1}}
    later = [(1, plain, 1, 6), (2, plain, 1, 9), (3, plain, 1, 11), (4, grown, 0, 6), (5, plain, 0, 6)]
    seen.ids_after_lost_load_log = load(*later, force=True)
    seen.rows_with_null_structs = project.table(EVENTS).filter("box IS NULL AND more IS NULL").count()

    tombstone_files = list((project.warehouse / EVENTS / "_tombstones").rglob("*.parquet"))
    seen.tombstone_contents = [str(pq.read_table(file)) for file in tombstone_files]
    for file in tombstone_files:
        file.unlink()
    seen.check_error = project.refusal(EVENTS, action="check")
    topic.send({"id": 2, **plain}, key="user-2", partition=1, timestamp=NEW_YEAR + 9)
    seen.load_error = project.refusal(EVENTS)
    return seen


class TestDeletedKeys:
    def test_a_tombstone_can_be_the_first_message(self, deletes):
        assert deletes.ids_after_first_tombstone == []

    def test_a_key_stays_deleted_when_an_older_message_comes_from_another_partition(self, deletes):
        assert deletes.ids_after_older_message == [(2,), (3,), (4,)]

    def test_a_tombstone_deletes_the_row_of_its_key(self, deletes):
        assert deletes.ids_after_more_tombstones == [(4,), (5,), (6,)]

    def test_only_a_newer_message_brings_a_key_back_even_after_the_load_log_is_lost(self, deletes):
        assert deletes.ids_after_lost_load_log == [(3,), (4,), (5,), (6,)]

    def test_a_struct_stays_null_in_the_rows_that_lack_it(self, deletes):
        # These rows were updated, inserted and left alone, by a MERGE that added a struct and a field of another.
        assert deletes.rows_with_null_structs == 3

    def test_the_tombstone_files_hold_no_kafka_key(self, deletes):
        assert not [content for content in deletes.tombstone_contents if "user-" in content]

    def test_a_check_fails_when_the_tombstone_files_are_lost(self, deletes):
        assert "it is not known which keys were deleted" in deletes.check_error

    def test_a_load_is_refused_when_the_tombstone_files_are_lost(self, deletes):
        assert "it is not known which keys were deleted" in deletes.load_error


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


@pytest.fixture(scope="class")
def losses(class_project, class_topic, class_interpreted, kafka):
    """Loses unread offsets, then the load log, and then the topic. Forces a run after each loss."""
    project, topic, seen = class_project, class_topic, SimpleNamespace()
    project.add(EVENTS, kafka=topic.config)
    topic.send({"id": 0}, {"id": 1})
    topic.expire(1)
    project.load(EVENTS)
    topic.send({"id": 2}, {"id": 3}, {"id": 4}, "bad")
    topic.expire(4)
    seen.lost_offsets_error = project.refusal(EVENTS)
    seen.load_without_offsets = project.load(EVENTS, force=True)

    shutil.rmtree(project.warehouse / EVENTS / "_loads")
    topic.send({"id": 5})
    seen.lost_load_log_error = project.refusal(EVENTS)
    project.load(EVENTS, force=True)

    other = Topic(kafka.PLAINTEXT)
    other.send({"id": 6})
    project.add(EVENTS, kafka=other.config)
    seen.new_topic_error = project.refusal(EVENTS)
    project.load(EVENTS, force=True)
    seen.ids, seen.quarantine_count = project.rows(EVENTS, "id"), project.table(QUARANTINE).count()
    return seen


class TestALostPosition:
    def test_lost_offsets_are_an_error_that_says_how_to_continue(self, losses):
        assert losses.lost_offsets_error.endswith(
            "deleted 2 offsets before they were read (partition 0, 2 to 3), so nothing was loaded. "
            "To continue without them: lake run bronze/events --force"
        )

    def test_a_forced_run_warns_of_the_lost_offsets(self, losses):
        assert "--force chose to continue without them" in losses.load_without_offsets["warnings"][0]

    def test_a_run_is_refused_when_the_load_log_is_lost(self, losses):
        assert "has lost its load log" in losses.lost_load_log_error

    def test_a_different_topic_is_refused(self, losses):
        assert "is not the topic that was read before" in losses.new_topic_error

    def test_forced_runs_load_each_remaining_message_once(self, losses):
        assert (losses.ids, losses.quarantine_count) == ([(1,), (4,), (5,), (6,)], 1)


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
