"""Reads another tool's table, and converts it to the column names and types of the dataset's own loads."""

import re

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError, format_count
from medallion_lake.filesystem import Folder
from medallion_lake.tables.columns import drop_constraints, quote_name, without_timestamp_ntz
from medallion_lake.tables.load_log import DeltaLogFiles
from medallion_lake.tables.pii import mask_column
from medallion_lake.tables.type_widening import wider_type
from runtime.actions.importing.backslashes import NULL_TEXTS, export_settings
from runtime.files.cells.exact import exact_cast_sql, target_column_names
from runtime.files.download import list_source_files
from runtime.files.staging.stage_files import Staging
from runtime.files.storage import stat_file
from runtime.files.unpack import Member, list_members
from runtime.spec import ImportSpec, Run

# Athena, Redshift and Spark write such files beside an export's rows.
_SIDE_FILE = re.compile(r"(^|/)_(metadata|common_metadata|committed_|started_)|(\.metadata|manifest)$", re.I)
# Athena's list of the files that a query wrote is named after the query's id.
_QUERY_MANIFEST = re.compile(r"(^|/)[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}-manifest\.csv$")


def export_members(plan: ImportSpec) -> list[Member]:
    """Returns the files that hold the export's rows. Athena writes the result of a DDL statement to a .txt file."""
    urls = list_source_files(plan["source"])
    statements = {name.removesuffix(".metadata") for name in urls if name.endswith(".txt.metadata")}
    names = [
        name for name in urls if not (name in statements or _SIDE_FILE.search(name) or _QUERY_MANIFEST.search(name))
    ]
    if len(urls) == 1 and not next(iter(urls)).endswith(".metadata"):
        names = list(urls)
    members = list_members({name: stat_file(urls[name]) for name in names}, plan["reading"])
    if not members:
        raise LakeError(f"{plan['source']} holds only metadata. Give the CSV or Parquet files, or their folder.")
    return members


def read_export(spark: SparkSession, plan: ImportSpec, time_columns: list[str], run: Run, scratch: Folder) -> DataFrame:
    """Returns the rows, with their columns named as bronze would name them. `time_columns` uses the same names."""
    source = plan["source"]
    if DeltaLogFiles(spark, source).latest >= 0:
        rows = drop_constraints(spark.read.format("delta").load(source))
        return rows.toDF(*target_column_names(rows.columns, {}, "Export it without one of them."))
    members = export_members(plan)
    settings = export_settings(members, plan, time_columns, run.warnings.append)
    rows = Staging(spark, run, settings, scratch).rows(members, [])
    if unreadable := rows.filter("coalesce(__origin.problem, _rescued_data) IS NOT NULL").select("__origin").first():
        problem = unreadable[0].problem or "has a value that does not fit its type"
        advice = "Export it as Parquet"
        if "\\" in (unreadable[0].text or ""):
            advice += ", or say what its backslashes mean with --backslashes"
        raise LakeError(
            f"Line {unreadable[0].line} of {unreadable[0].file} {problem}, so nothing was imported. {advice}."
        )
    return rows.drop("__origin", "_rescued_data", "meta_run_id")


def cast_to_dataset_types(rows: DataFrame, targets: dict[str, T.StructField], masked_columns: list[str]) -> DataFrame:
    """
    Casts and renames each column to its field in `targets`, which is keyed by the column names of `rows`. Raises a
    LakeError if a target type cannot hold a value exactly.
    """
    rows = without_timestamp_ntz(rows)
    casts = {}
    for field in rows.schema:
        if field.name not in targets or field.dataType == targets[field.name].dataType:
            continue
        source_type, target_type = field.dataType, targets[field.name].dataType
        value = quote_name(field.name)
        if source_type == T.StringType():
            rows = rows.replace(dict.fromkeys(NULL_TEXTS), subset=[value])
            if isinstance(target_type, T.AtomicType):
                casts[field.name] = F.expr(exact_cast_sql(value, target_type.simpleString()))
            else:
                casts[field.name] = F.from_json(value, target_type)  # type: ignore[arg-type]
        elif target_type == T.StringType() or wider_type(target_type, source_type) == target_type:
            casts[field.name] = F.col(value).cast(target_type)
        elif isinstance(source_type, T.AtomicType):
            # The cast is exact if casting back returns the original value.
            cast = f"try_cast({value} AS {target_type.simpleString()})"
            casts[field.name] = F.expr(f"if(try_cast({cast} AS {source_type.simpleString()}) = {value}, {cast}, NULL)")
    failures = {name: F.col(quote_name(name)).isNotNull() & converted.isNull() for name, converted in casts.items()}
    counts = rows.agg(*map(F.count_if, failures.values())).collect()[0] if failures else ()
    for (name, has_failed), count in zip(failures.items(), counts, strict=True):
        if count:
            (example,) = rows.filter(has_failed).select(mask_column(name, masked_columns).cast("string")).take(1)[0]
            raise LakeError(
                f'"{name}" has {format_count(count, "value")} that {targets[name].dataType.simpleString()} '
                "cannot hold, "
                f'such as "{example[:60]}", so nothing was imported. Fix the export, or give the dataset a wider type.'
            )
    new_names = {name: field.name for name, field in targets.items()}
    return rows.select(
        *(casts.get(name, F.col(quote_name(name))).alias(new_names.get(name, name)) for name in rows.columns)
    )
