"""The columns of a dataset's inputs, from config and from the transforms upstream, which are run on no rows."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cache

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.history.changes.rows import FEED
from medallion_lake.history.grain import GRAINS, Grain
from medallion_lake.history.schema import AUDIT_COLUMNS
from medallion_lake.history.schema_evolution import chosen, fit
from runtime.history_config import history_config
from runtime.sources.cdc.change_columns import change_rows
from runtime.sources.database.raw_rows import recorded_types
from runtime.sources.kafka.message_schema import spark_type
from runtime.sources.tables.inputs import Tables
from runtime.sources.tables.snapshots import derived
from runtime.spec import InputSpec, JobSpec, Run


@dataclass(frozen=True)
class Known:
    fields: list[T.StructField]
    is_whole: bool
    """False where only data can tell what other columns there are."""


@cache
def parsed_type(name: str) -> T.DataType:
    return T._parse_datatype_string(name)


def audit_fields(grain: Grain) -> list[T.StructField]:
    end = T.DateType() if grain.type == "date" else T.TimestampType()
    kinds = {"active_from": end, "active_to": end, "run_date": T.DateType(), "updated_at": T.TimestampType()}
    return [T.StructField(name, kinds.get(name, T.StringType())) for name in AUDIT_COLUMNS]


def _history_schema(rows: DataFrame, spec: JobSpec, run: Run) -> T.StructType:
    config = history_config(spec)
    if changes := change_rows(rows, spec, run):
        config = replace(config, business_columns=changes.listed())
    return fit(*chosen(rows, config)).layout.schema


class Columns:
    """Of one project, for as long as a command lasts."""

    def __init__(self, spark: SparkSession, specs: list[JobSpec], loaded: dict[str, Known] | None = None) -> None:
        """`loaded` has those of some tables, by their paths."""
        self.specs = {spec["id"]: spec for spec in specs}
        self._spark = spark
        self._known = loaded or {}

    def of(self, source: InputSpec) -> Known:
        if source["path"] not in self._known:
            spec = self.specs[source["dataset"]]
            known = _declared(spec, source["view"]) if spec["source"] else self.of_result(spec)
            audit = audit_fields(GRAINS[spec["grain"]]) * source["history"]
            self._known[source["path"]] = Known(known.fields + audit, known.is_whole)
        return self._known[source["path"]]

    def of_result(self, spec: JobSpec) -> Known:
        """Of silver or gold, without a history's audit columns."""
        run, tables = Run("", "test", dt.datetime.now(dt.UTC).date()), Tables()
        for each in spec["inputs"]:
            nulls = (F.lit(None).cast(field.dataType).alias(field.name) for field in self.of(each).fields)
            tables.add(each, self._spark.range(0).select(*nulls), run.until)
        try:
            with derived(self._spark, spec, run, tables) as rows:
                schema = _history_schema(rows, spec, run) if spec["write"]["mode"] == "history" else rows.schema
        except LakeError:
            return Known([], False)
        return Known(schema.fields, all(self.of(each).is_whole for each in spec["inputs"]))


def _declared(spec: JobSpec, name: str) -> Known:
    assert spec["source"]
    (columns,) = (table["columns"] for table in spec["tables"] if table["name"] == name)
    types = recorded_types(spec) if spec["source"]["database"] else {it["name"]: it["type"] for it in columns}
    fields = [T.StructField(column, parsed_type(kind)) for column, kind in types.items()]
    fields += spark_type(spec["source"]["kafka"]["shape"], ()) if spec["source"]["kafka"] else []
    if spec["source"]["change_format"]:
        kinds = ("string", "timestamp", "string", "array<string>")
        fields += [T.StructField(name, parsed_type(kind)) for name, kind in zip(FEED, kinds, strict=True)]
    fields += [T.StructField(added, T.StringType()) for added in ("_rescued_data", "meta_run_id")]
    return Known(fields, bool(columns) and spec["reads"] == "files")
