"""A case's files as a transform's tables."""

import json
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyspark.errors import ParseException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from local.cases.case_files import CaseFile, read_case_file
from local.cases.values import Row, as_text, frame_of, normal
from local.cases.versions import Versions
from medallion_lake.errors import LakeError
from medallion_lake.history.schema import AUDIT_COLUMNS
from runtime.files.cells.types import type_name
from runtime.spec import InputSpec, Run
from runtime.transforms.known_columns import Columns, parsed_type

_SPELLINGS = "Write numbers as 1234.5, dates as 2026-01-31, times as 2026-01-31 23:59:59, and nested values as JSON."


class Input:
    """One table, as the files that it was last given leave it."""

    def __init__(
        self, spark: SparkSession, columns: Columns, source: InputSpec, types: dict[str, str], warnings: list[str]
    ) -> None:
        self.source, self._spark, self._known = source, spark, columns.of(source)
        self._warnings = warnings
        upstream = columns.specs[source["dataset"]]
        self._is_all_text = upstream["reads"] == "files"
        self._versions = Versions(upstream) if upstream["write"]["mode"] == "history" else None
        self._fields = {field.name.lower(): field for field in self._known.fields}
        self._fields |= {name.lower(): T.StructField(name, _named_type(kind)) for name, kind in types.items()}
        self._rows: list[Row] = []

    def take(self, folder: Path, name: str, run: Run | None) -> None:
        """A history's file holds its versions, or with a date and no `active_from`, its snapshot of that date."""
        file = read_case_file(folder, name)
        for column in (each for each in file.columns if each not in self._fields):
            self._fields[column] = T.StructField(column, self._type_of(file, column))
        self._rows = [self._typed(file, place) for place in file.rows]
        if self._versions and run and "active_from" not in file.columns:
            # A case may give any history's rows as they stand on a date, also those of a history of changes.
            self._versions.load(self.frame().drop(*AUDIT_COLUMNS), run)
            self._rows = self._versions.rows
        elif self._versions:
            always = {"active_from": "1900-01-01", "active_to": self._versions.open_end}
            self._rows = [row | {key: row.get(key) or it for key, it in always.items()} for row in self._rows]
            for row in self._rows:
                row.setdefault("status", "current" if row["active_to"] == always["active_to"] else "historical")

    def frame(self) -> DataFrame:
        return frame_of(self._spark, self._rows, T.StructType(list(self._fields.values())))

    def _type_of(self, file: CaseFile, column: str) -> T.DataType:
        if self._known.is_whole:
            raise LakeError(
                f'{file.name} has the column "{column}", which {self.source["dataset"]} does not give. '
                f"Choose from: {', '.join(self._fields)}."
            )
        kind = T.StringType() if self._is_all_text else _json_type([row.get(column) for row in file.rows.values()])
        if not self._is_all_text and file.name.lower().endswith(".csv"):
            self._warnings.append(f'{file.name}: "{column}" is read as text. If it is not, give its type in case.json.')
        return kind

    def _typed(self, file: CaseFile, place: str) -> Row:
        row = {}
        for name, value in file.rows[place].items():
            kind = self._fields[name].dataType
            try:
                row[name] = normal(value, kind)
            except ValueError:
                raise LakeError(
                    f'{file.name}, {place}: "{as_text(value)[:100]}" does not fit {name}, which is '
                    f"{kind.simpleString()}.\n  {_SPELLINGS}"
                ) from None
        return row


def _named_type(name: str) -> T.DataType:
    try:
        return parsed_type(name)
    except ParseException:
        raise LakeError(f'"{name}" in case.json is no type of Spark\'s, such as int, date or decimal(10,2).') from None


def _json_type(values: list[Any]) -> T.DataType:
    """As a stream would type them."""
    try:
        return parsed_type(type_name(pa.array(json.loads(as_text(values))).type))
    except (pa.ArrowException, OverflowError):
        return T.StringType()
