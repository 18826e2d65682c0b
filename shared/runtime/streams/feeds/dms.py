"""
The files that AWS DMS writes to S3 for one table: LOAD00000001.csv and so on for its full load, and then files of
changes that are named by their time. A row may begin with its operation, and then with its time.
"""

import csv
import datetime as dt
import io
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePosixPath

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.changes.rows import OP, POSITION, TIME, UNAVAILABLE
from medallion_lake.errors import LakeError
from runtime.bronze.formats.detect import is_parquet
from runtime.bronze.headers import count_known, unlisted_column
from runtime.bronze.unpack import Member
from runtime.spec import ColumnSpec, SourceSpec
from runtime.streams.landing import Arrival

_LOAD = re.compile(r"LOAD[\dA-F]+\.")
_CHANGES = re.compile(r"(\d{8}-\d{6})(\d{0,6})[-.]")
_OPS = {"I": "c", "U": "u", "D": "d"}


def leading_columns(source: SourceSpec) -> list[ColumnSpec]:
    op = unlisted_column("Op", 0, "string", []) | {"name": OP, "optional": True}
    title = source["change_time_column"]
    return [op, unlisted_column(title, 0, "timestamp", []) | {"name": TIME}] if title else [op]


def _time_in_name(name: str) -> dt.datetime | None:
    found = _CHANGES.match(PurePosixPath(name).name)
    with suppress(ValueError):
        return dt.datetime.strptime(f"{found[1]}.{found[2] or 0}Z", "%Y%m%d-%H%M%S.%f%z") if found else None
    return None


def with_titles(member: Member, columns: list[ColumnSpec], delimiter: str) -> Member:
    """Whether a CSV file has a header, or the operation, depends on the endpoint's settings and the kind of file."""
    is_load = _LOAD.match(PurePosixPath(member.name).name)
    if not (is_load or _time_in_name(member.name)):
        raise LakeError(
            f"{member.name} is named as no file of DMS's, such as LOAD00000001.csv or 20260131-093000123.csv. Give the "
            "folder of one table, and leave PreserveTransactions off."
        )
    if is_parquet(member):
        return member
    with member.open() as stream:
        head = io.StringIO(stream.read(100_000).decode("utf-8-sig", "replace"), newline="")
    cells = next(csv.reader(head, delimiter=delimiter), None) or [""]
    is_listed = any(not column["name"].startswith("_change_") for column in columns)
    if cells[0] == "Op" or count_known(cells, columns) * 2 > len(columns) or (is_load and not is_listed):
        return member
    if not is_listed:
        raise LakeError(f"{member.name} has no header. List the table's columns in column_schema, in their order.")
    has_op = cells[0] in _OPS and (len(cells) >= len(columns) or not is_load)
    return replace(member, titles=tuple(column["headers"][0] for column in columns[not has_op :]))


def dms_rows(rows: DataFrame, batch: list[Arrival], everything: list[Arrival]) -> DataFrame:
    """Without a column of times, a change has that in its file's name, and the full load comes before all of them."""
    before = [time - dt.timedelta(milliseconds=1) for each in everything if (time := _time_in_name(each.name))]
    facts = []
    for each in batch:
        named, stem = _time_in_name(each.name), PurePosixPath(each.name).name.split(".")[0]
        time = named or min([dt.datetime.fromtimestamp(each.modified, dt.UTC), *before])
        facts.append((each.name, not named, time.isoformat(), f"{int(bool(named))} {stem}"))
    files = rows.sparkSession.createDataFrame(facts, "__name string, __is_load boolean, __time string, __place string")
    rows = rows.join(F.broadcast(files), F.col("__origin.file") == F.col("__name"), "inner")
    given = F.element_at(F.create_map(*(F.lit(it) for pair in _OPS.items() for it in pair)), F.coalesce(OP, F.lit("I")))
    problem = F.coalesce("__origin.problem", F.when(given.isNull(), "has no operation I, U or D"))
    facts_of_row = {
        OP: F.when(F.col("__is_load"), "r").otherwise(given),
        TIME: F.col(TIME) if TIME in rows.columns else F.col("__time").cast("timestamp"),
        POSITION: F.format_string("%s %012d", "__place", "__origin.line"),
        UNAVAILABLE: F.array().cast("array<string>"),
        "__origin": F.col("__origin").withField("problem", problem),
    }
    return rows.withColumns(facts_of_row).drop(*files.columns)
