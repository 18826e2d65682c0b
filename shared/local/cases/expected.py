"""Compares a result table with a case's expected file. Row order is ignored, but duplicate rows count."""

import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyspark.sql import types as T

from local.cases.case_files import read_case_file, write_csv
from local.cases.values import CaseRow, normalize, value_text
from medallion_lake.errors import LakeError
from runtime.result import CaseDifference

Cells = tuple[str | None, ...]


@dataclass(frozen=True)
class ActualTable:
    schema: T.StructType
    rows: list[CaseRow]


def compare(actual: ActualTable, folder: Path, name: str, update: bool) -> CaseDifference | None:
    """
    Returns the difference between the table and the expected file, or None if they match.

    With `update`, a file that differs is rewritten with the same columns. A missing file is written with every column
    whose name does not start with `meta_` or `_`.
    """
    fields = {field.name.lower(): field for field in actual.schema}
    file = read_case_file(folder, name) if (folder / name).exists() else None
    if not (file or update):
        raise LakeError(f"{name} is missing. Write it, or generate it with: lake test --update")
    columns = file.columns if file else [column for column in fields if not column.startswith(("meta_", "_"))]
    if unknown := [column for column in columns if column not in fields]:
        raise LakeError(f'{name} has the column "{unknown[0]}", which the result lacks. It has: {", ".join(fields)}.')

    def count_rows(rows: list[CaseRow]) -> Counter[Cells]:
        return Counter(
            tuple(_comparable_cell(row.get(column), fields[column].dataType) for column in columns) for row in rows
        )

    expected_rows = count_rows(list(file.rows.values()) if file else [])
    actual_rows = count_rows(actual.rows)
    if file and expected_rows == actual_rows:
        return None
    header = [fields[column].name for column in columns]
    if update:
        write_csv(folder / name, header, _sorted_rows(actual_rows))
    return CaseDifference(
        file=name,
        columns=header,
        missing=_sorted_rows(expected_rows - actual_rows),
        unexpected=_sorted_rows(actual_rows - expected_rows),
    )


def _comparable_cell(value: Any, data_type: T.DataType) -> str | None:
    """Normalizes a cell. A value that does not fit the type is kept as it is, so that it shows as a difference."""
    try:
        value = normalize(value, data_type, to_compare=True)
    except ValueError:
        return value_text(value)
    return value if value is None or isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _sorted_rows(rows: Counter[Cells]) -> list[list[str | None]]:
    return [list(row) for row in sorted(rows.elements(), key=lambda row: [(cell is None, cell or "") for cell in row])]
