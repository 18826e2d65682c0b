"""Turns the files of a test case into the input tables of a transform."""

import json
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyspark.errors import ParseException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from local.cases.case_files import CaseFile, read_case_file
from local.cases.values import CaseRow, normalize, rows_to_dataframe, value_text
from local.cases.versions import InMemoryHistory
from medallion_lake.errors import LakeError
from medallion_lake.history.schema import AUDIT_COLUMNS
from runtime.files.cells.types import type_name
from runtime.spec import InputSpec, Run, history_spec
from runtime.transforms.known_columns import ColumnResolver, parse_type

_FORMAT_HINT = "Write numbers as 1234.5, dates as 2026-01-31, times as 2026-01-31 23:59:59, and nested values as JSON."


class CaseInput:
    """One input table, which holds the rows of the file that was loaded last."""

    def __init__(
        self,
        spark: SparkSession,
        columns: ColumnResolver,
        source: InputSpec,
        types: dict[str, str],
        warnings: list[str],
    ) -> None:
        self.source = source
        self._spark = spark
        self._known_columns = columns.input_columns(source)
        self._warnings = warnings
        upstream = columns.specs[source["dataset"]]
        self._is_all_text = upstream["reads"] == "files"
        self._versions = InMemoryHistory(upstream) if history_spec(upstream) else None
        self._fields = {field.name.lower(): field for field in self._known_columns.fields}
        self._fields |= {name.lower(): T.StructField(name, _parse_declared_type(kind)) for name, kind in types.items()}
        self._rows: list[CaseRow] = []

    def load_file(self, folder: Path, name: str, run: Run | None) -> None:
        """
        Loads a file into the table.

        For a history, the file holds its versions. If the file is in a dated folder and has no `active_from` column, it
        holds the snapshot of that date instead.
        """
        file = read_case_file(folder, name)
        for column in (file_column for file_column in file.columns if file_column not in self._fields):
            self._fields[column] = T.StructField(column, self._infer_type(file, column))
        self._rows = [self._parse_row(file, location) for location in file.rows]
        if self._versions and run and "active_from" not in file.columns:
            # A case may supply a snapshot for any history, including a history that is built from changes.
            self._versions.load(self.to_dataframe().drop(*AUDIT_COLUMNS), run)
            self._rows = self._versions.rows
        elif self._versions:
            default_period = {"active_from": "1900-01-01", "active_to": self._versions.open_end}
            self._rows = [
                row | {key: row.get(key) or default for key, default in default_period.items()} for row in self._rows
            ]
            for row in self._rows:
                row.setdefault("status", "current" if row["active_to"] == default_period["active_to"] else "historical")

    def to_dataframe(self) -> DataFrame:
        return rows_to_dataframe(self._spark, self._rows, T.StructType(list(self._fields.values())))

    def _infer_type(self, file: CaseFile, column: str) -> T.DataType:
        if self._known_columns.is_complete:
            raise LakeError(
                f'{file.name} has the column "{column}", which {self.source["dataset"]} does not have. '
                f"Choose from: {', '.join(self._fields)}."
            )
        data_type = (
            T.StringType() if self._is_all_text else _infer_json_type([row.get(column) for row in file.rows.values()])
        )
        if not self._is_all_text and file.name.lower().endswith(".csv"):
            self._warnings.append(f'{file.name}: "{column}" is read as text. If it is not, give its type in case.json.')
        return data_type

    def _parse_row(self, file: CaseFile, location: str) -> CaseRow:
        row = {}
        for name, value in file.rows[location].items():
            data_type = self._fields[name].dataType
            try:
                row[name] = normalize(value, data_type)
            except ValueError:
                raise LakeError(
                    f'{file.name}, {location}: "{value_text(value)[:100]}" does not fit {name}, which is '
                    f"{data_type.simpleString()}.\n  {_FORMAT_HINT}"
                ) from None
        return row


def _parse_declared_type(name: str) -> T.DataType:
    try:
        return parse_type(name)
    except ParseException:
        raise LakeError(f'"{name}" in case.json is not a Spark type, such as int, date or decimal(10,2).') from None


def _infer_json_type(values: list[Any]) -> T.DataType:
    """Infers the type of JSON values in the same way as a stream does."""
    try:
        return parse_type(type_name(pa.array(json.loads(value_text(values))).type))
    except (pa.ArrowException, OverflowError):
        return T.StringType()
