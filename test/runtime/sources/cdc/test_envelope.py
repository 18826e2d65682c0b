"""Tests the decoding of single Debezium messages. test_feeds.py runs Debezium itself."""

import json

import pytest

from runtime.files.headers import unlisted_column
from runtime.sources.cdc.envelope import decode_event

DECIMAL = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal"}
WIDE = "decimal(38,18)"


def temporal(name):
    return {"type": "int64", "name": f"io.debezium.time.{name}"}


def change(value, schema=None, declared=None, **parts):
    payload = {"op": "c", "source": {"ts_ms": 1}, "after": {"v": value}} | parts
    whole = {"fields": [{"field": "after", "fields": [{"field": "v", **(schema or {})}]}]}
    message = {"schema": whole, "payload": payload} if schema else payload
    columns = {"v": unlisted_column("v", 1, declared[0], []) | {"format": declared[1]}} if declared else {}
    return decode_event(b'{"id": 7}', json.dumps(message).encode(), columns)


@pytest.mark.parametrize(
    ("schema", "value", "kind", "text"),
    [
        (
            DECIMAL | {"parameters": {"scale": "2", "connect.decimal.precision": "10"}},
            "+zc=",
            "decimal(10,2)",
            "-12.25",
        ),
        (DECIMAL | {"parameters": {"scale": "0"}}, "SztMqFqGxHoJiiI//////w==", "decimal(38,0)", "9" * 38),
        (DECIMAL | {"parameters": {"scale": "2"}}, 3.5, "decimal(38,2)", "3.5"),
        (DECIMAL | {"parameters": {"scale": "2"}}, "not Base64", "decimal(38,2)", "not Base64"),
        (
            {"type": "struct", "name": "io.debezium.data.VariableScaleDecimal"},
            {"scale": 1, "value": "Dw=="},
            WIDE,
            "1.5",
        ),
        (temporal("Date"), -171661, "date", "1500-01-04"),
        (temporal("Timestamp"), -1, "timestamp", "1969-12-31 23:59:59.999"),
        (temporal("MicroTimestamp"), 1735725600123456, "timestamp", "2025-01-01 10:00:00.123456"),
        (temporal("MicroTimestamp"), 9223372036825200000, "timestamp", "9223372036825200000"),
        (temporal("NanoTimestamp"), 1735725600123456700, "string", "2025-01-01 10:00:00.1234567"),
        (temporal("MicroTime"), -90000500000, "string", "-25:00:00.5"),
        (temporal("IsoDate") | {"type": "string"}, "2024-02-29Z", "date", "2024-02-29"),
        ({"type": "array", "items": temporal("Date")}, [0, None], "array<date>", '["1970-01-01",null]'),
        ({"type": "int64"}, 2**63 - 1, "bigint", "9223372036854775807"),
        ({"type": "boolean"}, True, "boolean", "true"),
        ({"type": "struct", "name": "io.debezium.data.geometry.Point"}, {"x": 1.5}, "string", '{"x":1.5}'),
    ],
)
def test_a_value_is_decoded_by_its_logical_type(schema, value, kind, text):
    event = change(value, schema)
    assert (json.loads(event.types)[0][1], event.cells["v"]) == (kind, text)


@pytest.mark.parametrize(
    ("declared", "value", "text"),
    [
        (None, "AV4=", "AV4="),
        (("decimal(10,2)", None), "AV4=", "3.50"),
        (("decimal(10,2)", "text"), "1234", "1234"),
        (("date", None), 19782, "2024-02-29"),
        (("timestamp", "epoch_micros"), 1, "1970-01-01 00:00:00.000001"),
    ],
)
def test_without_a_schema_only_config_gives_a_type(declared, value, text):
    assert change(value, declared=declared).cells == {"v": text}


def test_a_decimal_sent_as_text_must_be_declared_as_text():
    assert '"format": "text"' in change("3.50", declared=("decimal(10,2)", None)).refusal


@pytest.mark.parametrize(
    "value",
    ["__debezium_unavailable_value", "X19kZWJleml1bV91bmF2YWlsYWJsZV92YWx1ZQ==", list(b"__debezium_unavailable_value")],
)
def test_an_unavailable_value_is_never_data(value):
    event = change(value)
    assert (event.cells, event.unavailable) == ({"v": None}, ["v"])


def test_a_delete_without_a_row_uses_its_key_and_a_tombstone_is_skipped():
    assert change(None, op="d", before=None).cells == {"id": "7"}
    assert decode_event(b"", b'{"schema": null, "payload": null}', {}) is decode_event(b"", b"null", {}) is None


def test_positions_sort_as_the_log_does():
    for sources in (
        [{"lsn": 9}, {"lsn": 10}],
        [{"file": "b.999999", "pos": 9, "row": 0}, {"file": "b.999999", "pos": 10}, {"file": "b.1000000", "pos": 4}],
    ):
        positions = [change(1, source=source | {"ts_ms": 1}).position for source in sources]
        assert positions == sorted(set(positions))


def test_the_time_is_that_of_the_commit_and_never_1970():
    assert change(1, source={"ts_ms": 1, "commit_ts_ms": 9}).micros == 9000
    assert change(1, op="r", source={"ts_ms": 0, "ts_us": 0}, ts_ms=7).micros == 7000
    assert change(1, op="r", source={"ts_ms": 0}).problem == "has no time in source.ts_ms or ts_ms"


def test_sql_servers_seventh_decimal_is_kept_as_text():
    zoned, value = temporal("ZonedTimestamp") | {"type": "string"}, "2026-01-05T09:30:00.1234567+02:00"
    event = change(value, zoned, source={"ts_ms": 1, "connector": "sqlserver"})
    assert (json.loads(event.types)[0][1], event.cells["v"]) == ("string", value)


def test_mongodb_is_refused_by_name():
    assert "MongoDB" in change(None, op="d", source={"ts_ms": 1, "connector": "mongodb"}).refusal


@pytest.mark.parametrize(
    "message", [b"[]", b'{"id": 1}', b'{"op": "m", "source": {}}', b'{"op": "c", "source": 1}', b"\xff"]
)
def test_any_other_message_goes_to_quarantine(message):
    assert decode_event(None, message, {}).problem
