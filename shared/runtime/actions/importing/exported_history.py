"""Another tool's table, under the names and in the types that this dataset's own loads will bring."""

import re

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError, count_of
from medallion_lake.filesystem import Folder
from medallion_lake.tables.columns import quoted, unconstrained, without_timestamp_ntz
from medallion_lake.tables.load_log import Log
from medallion_lake.tables.pii import masked
from medallion_lake.tables.type_widening import wider
from runtime.actions.importing.backslashes import NULL_TEXTS, export_settings
from runtime.files.cells.exact import column_names, exactly
from runtime.files.download import files_at
from runtime.files.staging.stage_files import Staging
from runtime.files.storage import file_at
from runtime.files.unpack import Member, list_members
from runtime.spec import ImportSpec, Run

# Athena, Redshift and Spark write such files beside an export's rows.
_SIDE_FILE = re.compile(r"(^|/)_(metadata|common_metadata|committed_|started_)|(\.metadata|manifest)$", re.I)
# Athena's list of the files that a query wrote is named after the query's id.
_QUERY_MANIFEST = re.compile(r"(^|/)[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}-manifest\.csv$")


def export_members(plan: ImportSpec) -> list[Member]:
    """Returns the files that hold the export's rows. Athena writes the result of a DDL statement to a .txt file."""
    urls = files_at(plan["source"])
    statements = {name.removesuffix(".metadata") for name in urls if name.endswith(".txt.metadata")}
    names = [it for it in urls if not (it in statements or _SIDE_FILE.search(it) or _QUERY_MANIFEST.search(it))]
    if len(urls) == 1 and not next(iter(urls)).endswith(".metadata"):
        names = list(urls)
    members = list_members({name: file_at(urls[name]) for name in names}, plan["reading"])
    if not members:
        raise LakeError(f"{plan['source']} holds only metadata. Give the CSV or Parquet files, or their folder.")
    return members


def read_export(spark: SparkSession, plan: ImportSpec, time_columns: list[str], run: Run, scratch: Folder) -> DataFrame:
    """Returns the rows, with their columns named as bronze would name them. `time_columns` has such names too."""
    source = plan["source"]
    if Log(spark, source).latest >= 0:
        rows = unconstrained(spark.read.format("delta").load(source))
        return rows.toDF(*column_names(rows.columns, {}, "Export it without one of them."))
    members = export_members(plan)
    settings = export_settings(members, plan, time_columns, run.warnings.append)
    rows = Staging(spark, run, settings, scratch).rows(members, [])
    if bad := rows.filter("coalesce(__origin.problem, _rescued_data) IS NOT NULL").select("__origin").first():
        fault = bad[0].problem or "has a value that does not fit its type"
        fix = "Export it as Parquet"
        if "\\" in (bad[0].text or ""):
            fix += ", or say what its backslashes mean with --backslashes"
        raise LakeError(f"Line {bad[0].line} of {bad[0].file} {fault}, so nothing was imported. {fix}.")
    return rows.drop("__origin", "_rescued_data", "meta_run_id")


def cast_to_dataset_types(rows: DataFrame, wanted: dict[str, T.StructField], personal: list[str]) -> DataFrame:
    """`wanted` is by the rows' own names. A value that its type cannot hold exactly is refused."""
    rows, values = without_timestamp_ntz(rows), {}
    for field in (it for it in rows.schema if it.name in wanted):
        own, kind, value = field.dataType, wanted[field.name].dataType, quoted(field.name)
        if own == T.StringType() != kind:
            rows = rows.replace(dict.fromkeys(NULL_TEXTS), subset=[value])
            is_nested = not isinstance(kind, T.AtomicType)
            values[field.name] = F.from_json(value, kind) if is_nested else F.expr(exactly(value, kind.simpleString()))  # type: ignore[arg-type]
        elif own != kind and (kind == T.StringType() or wider(kind, own) == kind):
            values[field.name] = F.col(value).cast(kind)
        elif own != kind and isinstance(own, T.AtomicType):
            cast = f"try_cast({value} AS {kind.simpleString()})"
            values[field.name] = F.expr(f"if(try_cast({cast} AS {own.simpleString()}) = {value}, {cast}, NULL)")
    misfits = {name: F.col(quoted(name)).isNotNull() & value.isNull() for name, value in values.items()}
    counts = rows.agg(*map(F.count_if, misfits.values())).collect()[0] if misfits else ()
    for (name, misfit), count in zip(misfits.items(), counts, strict=True):
        if count:
            (example,) = rows.filter(misfit).select(masked(name, personal).cast("string")).take(1)[0]
            raise LakeError(
                f'"{name}" has {count_of(count, "value")} that {wanted[name].dataType.simpleString()} cannot hold, '
                f'such as "{example[:60]}", so nothing was imported. Mend the export, or give the dataset a wider type.'
            )
    return rows.select(
        *(values.get(it, F.col(quoted(it))).alias(wanted[it].name if it in wanted else it) for it in rows.columns)
    )
