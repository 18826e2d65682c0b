"""Infers the columns of a dataset's inputs from their config, and by running upstream transforms on empty tables."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cache

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.history.changes.rows import FEED_COLUMNS
from medallion_lake.history.grain import GRAINS, Grain
from medallion_lake.history.schema import AUDIT_COLUMNS
from medallion_lake.history.schema_evolution import plan_schema, select_columns
from runtime.history_config import history_config
from runtime.sources.cdc.change_columns import to_change_rows
from runtime.sources.database.raw_rows import recorded_types
from runtime.sources.excluded_columns import excluded_names, find_excluded
from runtime.sources.kafka.message_schema import spark_type
from runtime.sources.tables.inputs import InputTables
from runtime.sources.tables.snapshots import open_derived_rows
from runtime.spec import InputSpec, JobSpec, Run, history_spec, is_bronze, source_spec


@dataclass(frozen=True)
class KnownColumns:
    fields: list[T.StructField]
    is_complete: bool
    """False if the table may have more columns, which only its data would reveal."""


@cache
def parse_type(name: str) -> T.DataType:
    return T._parse_datatype_string(name)


def audit_fields(grain: Grain) -> list[T.StructField]:
    boundary_type = T.DateType() if grain.type == "date" else T.TimestampType()
    types = {
        "active_from": boundary_type,
        "active_to": boundary_type,
        "run_date": T.DateType(),
        "updated_at": T.TimestampType(),
    }
    return [T.StructField(name, types.get(name, T.StringType())) for name in AUDIT_COLUMNS]


def empty_table(spark: SparkSession, fields: list[T.StructField]) -> DataFrame:
    return spark.range(0).select(*(F.lit(None).cast(field.dataType).alias(field.name) for field in fields))


def history_schema(rows: DataFrame, spec: JobSpec, run: Run) -> T.StructType:
    config = history_config(spec)
    if changes := to_change_rows(rows, spec, run):
        config = replace(config, business_columns=changes.business_columns())
    return plan_schema(*select_columns(rows, config)).schema.struct_type


class ColumnResolver:
    """Infers and caches the columns of a project's tables, for the duration of one command."""

    def __init__(
        self, spark: SparkSession, specs: list[JobSpec], loaded: dict[str, KnownColumns] | None = None
    ) -> None:
        """`loaded` holds the columns of any tables that are already known, by table path."""
        self.specs = {spec["id"]: spec for spec in specs}
        self._spark = spark
        self._known = loaded or {}

    def input_columns(self, source: InputSpec) -> KnownColumns:
        if source["path"] not in self._known:
            spec = self.specs[source["dataset"]]
            known = declared_columns(spec, source["view"]) if is_bronze(spec) else self.result_columns(spec)
            audit = audit_fields(GRAINS[spec["grain"]]) if source["history"] else []
            self._known[source["path"]] = KnownColumns(known.fields + audit, known.is_complete)
        return self._known[source["path"]]

    def result_columns(self, spec: JobSpec) -> KnownColumns:
        """Returns the columns of a silver or gold dataset, without a history's audit columns."""
        run = Run("", "test", dt.datetime.now(dt.UTC).date())
        tables = InputTables()
        for source in spec["inputs"]:
            tables.add(source, empty_table(self._spark, self.input_columns(source).fields), run.read_as_of)
        try:
            with open_derived_rows(self._spark, spec, run, tables) as rows:
                schema = history_schema(rows, spec, run) if history_spec(spec) else rows.schema
        except LakeError:
            return KnownColumns([], is_complete=False)
        return KnownColumns(schema.fields, all(self.input_columns(source).is_complete for source in spec["inputs"]))


def declared_columns(spec: JobSpec, name: str) -> KnownColumns:
    source = source_spec(spec)
    (table,) = (table for table in spec["tables"] if table["name"] == name)
    columns = table["columns"]
    types = recorded_types(spec) if source["database"] else {column["name"]: column["type"] for column in columns}
    fields = [T.StructField(column, parse_type(type_name)) for column, type_name in types.items()]
    if source["kafka"]:
        fields += spark_type(source["kafka"]["shape"], reserved=())
    if not source["database"]:
        names = [field.name for field in fields]
        dropped = {name for entry in excluded_names(table) for name in find_excluded(spec, table, entry, names)}
        fields = [field for field in fields if field.name not in dropped]
    if source["change_format"]:
        feed_types = zip(FEED_COLUMNS, ("string", "timestamp", "string", "array<string>"), strict=True)
        fields += [T.StructField(column, parse_type(type_name)) for column, type_name in feed_types]
    fields += [T.StructField(added, T.StringType()) for added in ("_rescued_data", "meta_run_id")]
    return KnownColumns(fields, bool(columns) and spec["reads"] == "files")
