"""Parses the cases in athena_cases.txt, and writes the table that they read."""

import datetime as dt
import json
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

_TIMESTAMP = dt.datetime(2026, 1, 31, 23, 59, 59, 500000, dt.UTC)
_TAGS = {"type": "array", "elementType": "string", "containsNull": True}
_SIZES = {"type": "map", "keyType": "string", "valueType": "integer", "valueContainsNull": True}
_MAKER = {"type": "struct", "fields": [{"name": "name", "type": "string", "nullable": True, "metadata": {}}]}
_COLUMNS = {
    "id": ("integer", pa.int32(), [1, 2, 3, 4]),
    "code": ("string", pa.string(), ["007", "a-b_c", None, "Éa "]),
    "kind": ("string", pa.string(), ["x", "x", "y", None]),
    "n": ("long", pa.int64(), [7, -2, None, 0]),
    "price": ("decimal(10,2)", pa.decimal128(10, 2), [Decimal("1.50"), Decimal("10.01"), None, Decimal("-0.25")]),
    "ratio": ("double", pa.float64(), [2.5, -0.5, None, 1e7]),
    "flag": ("boolean", pa.bool_(), [True, False, None, True]),
    "day": ("date", pa.date32(), [dt.date(2026, 1, 31), dt.date(2024, 2, 29), None, dt.date(2027, 1, 3)]),
    "seen": (
        "timestamp",
        pa.timestamp("us", "UTC"),
        [_TIMESTAMP, _TIMESTAMP.replace(month=7, hour=2, microsecond=0), None, None],
    ),
    "tags": (_TAGS, pa.list_(pa.string()), [["b", "a", "b"], [], None, ["c", None]]),
    "sizes": (_SIZES, pa.map_(pa.string(), pa.int32()), [[("s", 1), ("m", 2)], [], None, [("s", None)]]),
    "maker": (_MAKER, pa.struct({"name": pa.string()}), [{"name": "Acme"}, {"name": None}, None, {"name": "Bo"}]),
    "doc": ("string", pa.string(), ['{"a": {"b": [1, 2.50]}, "s": "x", "z": null}', "[]", None, "not json"]),
}


def write_items(folder):
    """Writes db.items as a Delta table. It avoids Spark, which takes longer to start than the cases take to run."""
    (folder / "_delta_log").mkdir(parents=True)
    data = folder / "rows.parquet"
    pq.write_table(pa.table({name: pa.array(values, kind) for name, (_, kind, values) in _COLUMNS.items()}), data)
    fields = [{"name": name, "type": kind, "nullable": True, "metadata": {}} for name, (kind, *_) in _COLUMNS.items()]
    schema = json.dumps({"type": "struct", "fields": fields})
    table_settings = {"format": {"provider": "parquet", "options": {}}, "partitionColumns": [], "configuration": {}}
    file = {"path": data.name, "size": data.stat().st_size, "partitionValues": {}, "modificationTime": 0}
    actions = [
        {"protocol": {"minReaderVersion": 1, "minWriterVersion": 2}},
        {"metaData": {"id": "items", "schemaString": schema, **table_settings}},
        {"add": {**file, "dataChange": True}},
    ]
    (folder / "_delta_log" / f"{0:020}.json").write_text("\n".join(map(json.dumps, actions)))


class Case(NamedTuple):
    sql: str
    expected: str
    """Trino's answer as `--format json` prints values, or "fails"."""
    here: str
    """The result of `lake query` where it differs from Trino's: an answer, or "error: " and part of the message."""


class Group(NamedTuple):
    title: str
    source: str | None
    """The SQL that follows the expressions in their SELECT, or None if the cases are whole statements."""
    cases: list[Case]


def read_case_groups():
    results = []
    for block in Path(__file__).with_suffix(".txt").read_text().split("\n\n")[1:]:
        head, *lines = block.strip().split("\n")
        title, select, source = head.removeprefix("# ").partition(": SELECT …")
        cases = [Case(*[*line.split("  ⇒ "), "", ""][:3]) for line in lines]
        results.append(Group(title, source if select else None, cases))
    return results


def run_case_group(group, ask):
    """
    Returns a dict from each case's SQL to its answer.

    `ask(sql)` must return the column names and the rows of printed cells, or an error message.
    """

    def run_single_case(case):
        if isinstance(result := ask(case.sql if group.source is None else f"SELECT {case.sql}{group.source}"), str):
            return f"error: {result}"
        names, rows = result
        return " | ".join(", ".join(row) for row in ([names, *rows] if group.source is None else rows))

    # All the expressions that should succeed run in one statement, which is twenty times faster.
    with_values = [case.sql for case in group.cases if case.expected != "fails" and not case.here.startswith("error: ")]
    results = {}
    if group.source is not None:
        if isinstance(result := ask(f"SELECT {', '.join(with_values)}{group.source}"), str):
            results = {"all of them in one statement": f"error: {result}"}
        else:
            results = {sql: " | ".join(row[position] for row in result[1]) for position, sql in enumerate(with_values)}
    return results | {case.sql: run_single_case(case) for case in group.cases if case.sql not in results}
