"""Holds each table's rows for a plan: the planned rows, or else the stored rows, or else an empty table."""

from collections.abc import Mapping
from functools import cache

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from medallion_lake.history.grain import GRAINS
from medallion_lake.tables.load_log import LoadLog
from runtime.fingerprints.stored import loads_of
from runtime.fingerprints.table_loads import TableLoads
from runtime.sources.tables.inputs import InputTables
from runtime.spec import JobSpec, Run, history_spec
from runtime.transforms.known_columns import KnownColumns, audit_fields, declared_columns, empty_table, history_schema

_NO_COLUMNS = KnownColumns([], is_complete=False)


class PlannedTables:
    """Each method takes a table's path within the warehouse."""

    def __init__(self, spark: SparkSession, warehouse: str) -> None:
        self.spark = spark
        self.load_log = cache(lambda path: LoadLog(spark, f"{warehouse}/{path}"))
        self._planned: dict[str, DataFrame] = {}
        self._uncertain: set[str] = set()
        self._columns: dict[str, KnownColumns] = {}

    def loads(self, path: str) -> TableLoads:
        return loads_of(self.load_log(path))

    def is_changed(self, path: str) -> bool:
        return path in self._planned

    def has_rows(self, path: str) -> bool:
        """Returns whether the table's rows are known, and not only its columns."""
        return self.is_changed(path) or self.load_log(path).exists

    def is_complete(self, path: str) -> bool:
        is_known = self.has_rows(path) or self._columns.get(path, _NO_COLUMNS).is_complete
        return is_known and not self.is_uncertain(path)

    def is_uncertain(self, path: str) -> bool:
        """Returns whether the next load may give the table other rows and columns than the plan has found."""
        return path in self._uncertain

    def mark_uncertain(self, spec: JobSpec) -> None:
        self._uncertain |= {table["path"] for table in spec["tables"]}

    def rows(self, path: str) -> DataFrame:
        if path in self._planned:
            return self._planned[path]
        if stored := self.load_log(path).table:
            return stored.toDF()
        return empty_table(self.spark, self._columns.get(path, _NO_COLUMNS).fields)

    def as_inputs(self, spec: JobSpec, run: Run) -> InputTables:
        tables = InputTables()
        for source in spec["inputs"]:
            rows = self.rows(source["path"])
            if source["history"] and not rows.columns:
                rows = empty_table(self.spark, audit_fields(GRAINS["day"]))
            tables.add(source, rows, run.read_as_of)
        return tables

    def replace_rows(self, path: str, rows: DataFrame) -> None:
        self._planned[path] = rows

    def declare_columns(self, spec: JobSpec, read_from_files: Mapping[str, T.StructType]) -> None:
        """Sets the columns of a bronze dataset that has no tables yet. `read_from_files` is keyed by table name."""
        for table in spec["tables"]:
            schema = read_from_files.get(table["name"])
            known = KnownColumns(schema.fields, is_complete=True) if schema else declared_columns(spec, table["name"])
            self._columns[table["path"]] = known

    def infer_columns(self, spec: JobSpec, run: Run, rows: DataFrame, *, is_complete: bool) -> None:
        """Sets the columns of a silver or gold dataset that has no table yet, from the result of its transform."""
        fields = rows.schema.fields
        if history_spec(spec):
            fields = history_schema(rows, spec, run).fields + audit_fields(GRAINS[spec["grain"]])
        self._columns[spec["tables"][0]["path"]] = KnownColumns(fields, is_complete)
