"""Tests the conversion of a message's bytes to a row. test_kafka.py uses a real broker."""

import datetime as dt
import json
import random

from pyspark.sql import functions as F

from runtime.sources.kafka.message_validation import plain_message_pattern
from runtime.sources.kafka.messages import parse_rows, read_messages

WRITE = {"key_columns": [], "partition_columns": ["year"]}


def read(spark, values, schema=None):
    """Returns the classified messages, and their rows in offset order."""
    records = [(value.encode() if isinstance(value, str) else value, number) for number, value in enumerate(values)]
    batch = spark.createDataFrame(records, "value binary, offset long").selectExpr(
        "*", "X'FF00' AS key", "'t' AS topic", "0 AS partition", "TIMESTAMP '2026-01-02' AS timestamp"
    )
    messages = read_messages(batch, schema or {}, WRITE)
    return messages, parse_rows(messages, WRITE, "run").sort("_kafka_offset")


def test_new_fields_get_their_most_common_type_and_valid_column_names(spark):
    values = [
        {"id": 1, "ID": "x", "user name": {"a.b": 1}, "year": 1999, "n": 1, "tags": [], "later": None, "big": 10**30},
        {
            "id": 2,
            "n": 0.5,
            "tags": [{"k": "v"}],
            "_rescued_data": "own",
            "ids": dict.fromkeys(map(str, range(201)), 1),
        },
        {"id": "three", "empty": {}, "tags": [{"k": 1, "new": True}]},
    ]
    _, rows = read(spark, map(json.dumps, values))
    assert rows.dtypes[:9] == [
        *[("id", "bigint"), ("ID_2", "string"), ("user_name", "struct<a_b:bigint>"), ("source_year", "bigint")],
        *[("n", "double"), ("tags", "array<struct<k:string,new:boolean>>"), ("big", "string")],
        *[("source_rescued_data", "string"), ("ids", "string")],
    ]
    first, second, third = rows.collect()
    assert (first.ID_2, first.user_name.a_b, first.source_year, first.year) == ("x", 1, 1999, 2026)
    assert (first.big, first._kafka_key, json.loads(second.ids)) == (str(10**30), "FF00", values[1]["ids"])
    assert (third.id, json.loads(third._rescued_data)) == (None, {"id": "three", "empty": {}, "tags[0].k": 1})


def test_a_non_object_has_a_problem_and_a_value_of_the_wrong_type_is_rescued(spark):
    schema = {"n": "long", "x": "double", "s": "string", "day": "date", "at": "timestamp"}
    bad = [
        "",
        "{",
        '{"n": 1} {"n": 2}',
        "[1]",
        "null",
        "{'n': 1}",
        '{"n": 1, "n": 2}',
        '{"n": 1, "n": null}',
        '{"n": 01}',
        '{"n": 1,}',
        '{"n": 1"x": 2}',
    ]
    bad += [b'{"s": "\xff"}', r'{"s": "\ud800"}', "[" * 5000, None]
    wrong_types = [
        ("n", "1.5"),
        ("n", '"1"'),
        ("n", str(2**63)),
        ("n", "1e999999999999999999999"),
        ("x", str(2**53 + 1)),
    ]
    wrong_types += [("x", "1e-999"), ("s", "1.10"), ("day", '"2026-02-29"'), ("at", "1700000000"), ("at", '"soon"')]
    valid = {
        '\ufeff{"n": 1.0, "x": 1e2, "s": "\ufffd\t", "day": "2028-02-29"}': (
            1,
            100,
            "\ufffd\t",
            dt.date(2028, 2, 29),
            None,
        ),
        f'{{"n": {-(2**63)}, "at": "2026-01-02 03:04:05+01:00"}}': (-(2**63), None, None, None, "2026-01-02 02:04:05"),
        '{"at":"2026-01-02T03:04:05.123456789Z","other":null}': (None, None, None, None, "2026-01-02 03:04:05.123456"),
    }
    messages, rows = read(spark, [*bad, *(f'{{"{key}": {text}}}' for key, text in wrong_types), *valid], schema)
    found = iter(rows.selectExpr("__origin", "_rescued_data", "struct(n, x, s, day, string(at)) AS values").collect())
    for message, (origin, _, _) in zip(bad, found, strict=False):
        assert origin.problem and origin.bytes == (message.encode() if isinstance(message, str) else message), message
    for (key, text), (origin, rescued, values) in zip(wrong_types, found, strict=False):
        assert (origin.problem, rescued, set(values)) == (None, f'{{"{key}":{text}}}', {None})
    assert [(rescued, tuple(values)) for _, rescued, values in found] == [(None, values) for values in valid.values()]
    assert messages.counts["plain"] == 1


def test_a_time_is_the_same_moment_in_each_of_its_spellings(spark):
    days, fractions = ["0002-01-01", "1066-10-14", "1969-12-31", "9998-12-31"], ["", ".5", ".001", ".999999999"]
    zones = ["", "Z", "-00:00", "+14:59", "-03:30"]
    texts = [f"{day}T23:59:59{fraction}{zone}" for day in days for fraction in fractions for zone in zones]
    messages, rows = read(spark, [json.dumps({"at": text}) for text in texts], {"at": "timestamp"})
    assert messages.counts["plain"] == 60
    for text, (micros,) in zip(texts, rows.selectExpr("unix_micros(at)").collect(), strict=True):
        moment = dt.datetime.fromisoformat(text)
        since = moment.replace(tzinfo=moment.tzinfo or dt.UTC) - dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
        assert micros == since // dt.timedelta(microseconds=1), text


def test_no_value_of_a_random_message_is_lost_or_changed_on_either_path(spark):
    rng = random.Random(9)
    schema = {"n": "long", "é": "string", "o": {"x": "double", "list": [{"b": "boolean"}]}}
    leaves = {
        "long": [0, -7, 8 * 10**18],
        "double": [0.1, -2.5e-7, 3],
        "boolean": [True, False],
        "string": ['"\\', "😀\n", ""],
    }

    def random_value(schema):
        if rng.random() < 0.08:
            return rng.choice([None, 1.5, "x", [1]])
        if isinstance(schema, dict):
            return {key: random_value(schema[key]) for key in rng.sample(list(schema), rng.randint(0, len(schema)))}
        return (
            [random_value(schema[0]) for _ in range(rng.randrange(3))]
            if isinstance(schema, list)
            else rng.choice(leaves[schema])
        )

    def flatten(value, path=""):
        if isinstance(value, dict):
            return {
                k: v for key, child in value.items() for k, v in flatten(child, f"{path}.{key}".lstrip(".")).items()
            }
        if isinstance(value, list):
            return {k: v for index, child in enumerate(value) for k, v in flatten(child, f"{path}[{index}]").items()}
        return {} if value is None else {path: value}

    values = [{key: random_value(child) for key, child in schema.items()} for _ in range(600)]
    texts = [json.dumps(value, ensure_ascii=rng.random() < 0.5, indent=rng.choice([None, 1])) for value in values]
    messages, rows = read(spark, texts, schema)
    assert min(messages.counts["plain"], messages.counts["irregular"]) > 50
    for value, row in zip(values, rows.selectExpr("n", "e AS `é`", "o", "_rescued_data").collect(), strict=True):
        cells = row.asDict(recursive=True)
        rescued = json.loads(cells.pop("_rescued_data") or "{}")
        assert flatten(cells) | flatten(rescued) == flatten(value)


def test_the_widest_message_is_plain_in_any_order_of_its_keys(spark):
    keys = [f"k{number}" for number in range(1000)]
    values = [json.dumps(dict.fromkeys(order, "text")) for order in (keys, keys[::7], keys[::-1])]
    pattern = plain_message_pattern(dict.fromkeys(keys, "string"))
    assert spark.createDataFrame([[it] for it in values], "it string").filter(F.col("it").rlike(pattern)).count() == 3
