"""
The files that AWS DMS writes to S3 for one table: LOAD00000001.csv and so on for its full load, and then files of
changes that are named by their time. A row may begin with its operation, and then with its time.
"""

import datetime as dt
import re
from contextlib import suppress
from pathlib import PurePosixPath

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.history.changes.ordering.position import POSITION
from medallion_lake.history.changes.rows import OP, TIME, UNAVAILABLE
from runtime.files.headers import unlisted_column
from runtime.sources.incoming_files.landing import Arrival
from runtime.spec import ColumnSpec, SourceSpec

_LOAD = re.compile(r"(SEGMENT\w+_)?LOAD[\dA-F]+\.")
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


def is_load(name: str) -> bool:
    return bool(_LOAD.match(PurePosixPath(name).name))


def require_dms_name(name: str) -> None:
    if not (is_load(name) or _time_in_name(name)):
        raise LakeError(
            f"{name} is named as no file of DMS's, such as LOAD00000001.csv or 20260131-093000123.csv. Give the "
            "folder of one table, and leave PreserveTransactions off."
        )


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
