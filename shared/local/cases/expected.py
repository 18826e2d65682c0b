"""A table against the file that says what it should hold. The order of rows is of no account, and their number is."""

import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyspark.sql import types as T

from local.cases.case_files import read_case_file, write_csv
from local.cases.values import Row, as_text, normal
from medallion_lake.errors import LakeError
from runtime.result import Difference

Cells = tuple[str | None, ...]


@dataclass(frozen=True)
class Found:
    schema: T.StructType
    rows: list[Row]


def compare(found: Found, folder: Path, name: str, update: bool) -> Difference | None:
    """With `update`, a file that differs is written anew with the columns that it has, and an absent one with all."""
    fields = {field.name.lower(): field for field in found.schema}
    file = read_case_file(folder, name) if (folder / name).exists() else None
    if not (file or update):
        raise LakeError(f"{name} is missing. Write it, or have it written with: lake test --update")
    columns = file.columns if file else [each for each in fields if not each.startswith(("meta_", "_"))]
    if unknown := [column for column in columns if column not in fields]:
        raise LakeError(f'{name} has the column "{unknown[0]}", which the result lacks. It has: {", ".join(fields)}.')

    def counted(rows: list[Row]) -> Counter[Cells]:
        return Counter(tuple(_cell(row.get(each), fields[each].dataType) for each in columns) for row in rows)

    wanted, got = counted(list(file.rows.values()) if file else []), counted(found.rows)
    if file and wanted == got:
        return None
    header = [fields[each].name for each in columns]
    if update:
        write_csv(folder / name, header, _listed(got))
    return Difference(file=name, columns=header, missing=_listed(wanted - got), unexpected=_listed(got - wanted))


def _cell(value: Any, kind: T.DataType) -> str | None:
    """A text that does not fit the type stays as it is, and so shows as a difference."""
    try:
        value = normal(value, kind, to_compare=True)
    except ValueError:
        return as_text(value)
    return value if value is None or isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _listed(rows: Counter[Cells]) -> list[list[str | None]]:
    return [list(row) for row in sorted(rows.elements(), key=lambda row: [(it is None, it or "") for it in row])]
