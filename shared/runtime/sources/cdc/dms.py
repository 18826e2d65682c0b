"""
Reads the files that AWS DMS writes to S3 for one table.

The full load is in LOAD00000001.csv and so on. Change files follow, and are named after their time. A row may begin
with its operation, and then with its time.
"""

import datetime as dt
import re
from contextlib import suppress
from pathlib import PurePosixPath

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.history.changes.ordering.position import POSITION_COLUMN
from medallion_lake.history.changes.rows import OP_COLUMN, TIME_COLUMN, UNAVAILABLE_COLUMN
from runtime.files.headers import unlisted_column
from runtime.sources.incoming_files.landing import IncomingFile
from runtime.spec import ColumnSpec, SourceSpec

_FULL_LOAD_NAME = re.compile(r"(SEGMENT\w+_)?LOAD[\dA-F]+\.")
_CHANGE_FILE_NAME = re.compile(r"(\d{8}-\d{6})(\d{0,6})[-.]")
_OPS = {"I": "c", "U": "u", "D": "d"}


def leading_columns(source: SourceSpec) -> list[ColumnSpec]:
    """Returns the columns that DMS puts before the table's own columns."""
    op = unlisted_column("Op", 0, "string", []) | {"name": OP_COLUMN, "optional": True}
    time_header = source["change_time_column"]
    return [op, unlisted_column(time_header, 0, "timestamp", []) | {"name": TIME_COLUMN}] if time_header else [op]


def _time_in_name(name: str) -> dt.datetime | None:
    match = _CHANGE_FILE_NAME.match(PurePosixPath(name).name)
    with suppress(ValueError):
        return dt.datetime.strptime(f"{match[1]}.{match[2] or 0}Z", "%Y%m%d-%H%M%S.%f%z") if match else None
    return None


def is_full_load(name: str) -> bool:
    return bool(_FULL_LOAD_NAME.match(PurePosixPath(name).name))


def require_dms_name(name: str) -> None:
    if not (is_full_load(name) or _time_in_name(name)):
        raise LakeError(
            f"{name} is not named like a DMS file, such as LOAD00000001.csv or 20260131-093000123.csv. Point the "
            "dataset at the folder of one table, and leave PreserveTransactions off."
        )


def add_change_columns(rows: DataFrame, batch: list[IncomingFile], all_files: list[IncomingFile]) -> DataFrame:
    """
    Adds the change feed's columns to the rows of the files in `batch`.

    Without a time column, a change takes the time in its file's name, and the full load is dated before all changes.
    """
    before_changes = [time - dt.timedelta(milliseconds=1) for file in all_files if (time := _time_in_name(file.name))]
    file_info = []
    for file in batch:
        time_in_name = _time_in_name(file.name)
        stem = PurePosixPath(file.name).name.split(".")[0]
        time = time_in_name or min([dt.datetime.fromtimestamp(file.modified, dt.UTC), *before_changes])
        sort_key = f"1 {stem}" if time_in_name else f"0 {stem}"
        file_info.append((file.name, not time_in_name, time.isoformat(), sort_key))
    schema = "__name string, __is_load boolean, __time string, __place string"
    files = rows.sparkSession.createDataFrame(file_info, schema)
    rows = rows.join(F.broadcast(files), F.col("__origin.file") == F.col("__name"), "inner")
    operation = F.element_at(
        F.create_map(*(F.lit(text) for pair in _OPS.items() for text in pair)), F.coalesce(OP_COLUMN, F.lit("I"))
    )
    problem = F.coalesce("__origin.problem", F.when(operation.isNull(), "has no operation I, U or D"))
    change_columns = {
        OP_COLUMN: F.when(F.col("__is_load"), "r").otherwise(operation),
        TIME_COLUMN: F.col(TIME_COLUMN) if TIME_COLUMN in rows.columns else F.col("__time").cast("timestamp"),
        POSITION_COLUMN: F.format_string("%s %012d", "__place", "__origin.line"),
        UNAVAILABLE_COLUMN: F.array().cast("array<string>"),
        "__origin": F.col("__origin").withField("problem", problem),
    }
    return rows.withColumns(change_columns).drop(*files.columns)
