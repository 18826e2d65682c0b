"""Maps the columns of source files to the columns of their table."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

from medallion_lake.errors import LakeError, redact_source_text
from runtime.files.cells.spellings import TOTAL
from runtime.files.cells.types import arrow_type, type_name
from runtime.files.formats.json_values import most_common_type
from runtime.files.formats.reader import CellBatch
from runtime.files.headers import format_names, match_header_names, unlisted_column
from runtime.spec import ColumnSpec


@dataclass
class TableColumns:
    """
    The columns of a table that is being loaded from files.

    Without column_schema, the first file defines the columns, and later JSON objects may add more.
    """

    configured: list[ColumnSpec]
    null_values: list[str]
    warn: Callable[[str], None]
    file_names: Sequence[str]
    """The names of all files in the source."""
    inferred: list[ColumnSpec] = field(default_factory=list)
    """The columns that the files have and column_schema does not list."""
    is_incoming: bool = False
    """Whether files keep arriving. If so, any file may add a column, or lack a column that is not in column_schema."""
    kinds: dict[str, Counter[str]] = field(default_factory=dict)
    """For each column that was read from JSON, the number of values of each type."""
    file_types: dict[str, set[str]] = field(default_factory=dict)
    """For each column, the types that it has had in files, other than its type in the table."""
    compatible_types: Collection[tuple[str, str]] = ()
    """Pairs of nested types (the table's, a file's) in which the table's type has every field of the file's type."""

    @property
    def columns(self) -> list[ColumnSpec]:
        return self.configured + self.inferred

    def file_name_values(self, file: str) -> dict[str, str | None]:
        """
        Returns the values of the from_file_name columns.

        A value comes from this file's name if the pattern matches it, and otherwise from the source's other files.
        """
        values: dict[str, str | None] = {}
        for column in (spec for spec in self.configured if spec["from_file_name"]):
            setting = f'from_file_name of "{column["headers"][0]}"'
            try:
                pattern = re.compile(column["from_file_name"] or "", re.I)
            except re.error as error:
                raise LakeError(f"{setting} is not a valid Python regular expression ({error}).") from None
            names = [file] if pattern.search(file) or self.is_incoming else self.file_names
            captures = {match[1] for match in map(pattern.search, names) if match}
            if len(captures) > 1 or not (captures or column["optional"]):
                raise LakeError(
                    f"{setting} must give one value, but gives {format_names(sorted(captures)) or 'none'} "
                    f"for: {format_names(names)}."
                )
            values[column["headers"][0]] = next(iter(captures), None)
        return values

    def match_header(self, batch: CellBatch, file: str) -> list[str | None]:
        """Returns each column's name in the batch's header. Also adds new columns, and checks the batch's types."""
        header = batch.cells.column_names
        if self.is_incoming or not self.configured:
            self._add_new_columns(batch, file)
        header_names = match_header_names(header, self.columns, file)
        if not batch.sparse:
            self._require_columns(header, header_names, file)
        for column, header_name in zip(self.columns, header_names, strict=True):
            file_type = type_name(batch.cells[header_name].type) if header_name else column["type"]
            if file_type == column["type"]:
                continue
            self.file_types.setdefault(column["name"], set()).add(file_type)
            if not arrow_type(column["type"]) and (column["type"], file_type) not in self.compatible_types:
                raise LakeError(
                    f'"{header_name}" is {file_type} in {file}, but {column["type"]} in an earlier file. '
                    "Load the files separately."
                )
        return header_names

    def finish(self, last: CellBatch, rows: int, file: str) -> None:
        """Runs the checks that need a whole file. `last` is the file's last batch, which has all of its columns."""
        header = last.cells.column_names
        header_names = match_header_names(header, self.columns, file)
        for column, header_name in zip(self.columns, header_names, strict=True):
            if header_name is not None and last.sparse:
                counts = {kind: count for (key, kind), count in last.kinds.items() if key == header_name}
                self.kinds.setdefault(column["name"], Counter()).update(counts)
        if last.sparse and self.configured and rows and not self.is_incoming:
            self._require_columns(header, header_names, file)
        if unknown := [header_name for header_name in header if header_name not in header_names]:
            self.warn(f"{file} has columns that column_schema leaves out: {format_names(unknown)}.")
        first_cell = last.cells[0][-1].as_py() if len(last.cells) and not last.sparse else None
        if isinstance(first_cell, str) and TOTAL.fullmatch(first_cell):
            self.warn(
                f'The last row of {file} begins with "{first_cell}". If it is a total, drop it with an expectation.'
            )

    def with_json_types(self, columns: list[ColumnSpec]) -> list[ColumnSpec]:
        """Returns the columns with the types inferred from JSON. A JSON column that has only had nulls is omitted."""
        kinds = {name: most_common_type(counts) for name, counts in self.kinds.items()}
        return [
            column | {"type": kind, "null_values": []} if kind in ("long", "double", "boolean") else column
            for column in columns
            if (kind := kinds.get(column["name"], "string"))
        ]

    def _add_new_columns(self, batch: CellBatch, file: str) -> None:
        header = batch.cells.column_names
        known = set(match_header_names(header, self.columns, file))
        is_fixed = self.inferred and not batch.sparse and not self.is_incoming
        if is_fixed and (extra := [header_name for header_name in header if header_name not in known]):
            raise LakeError(
                f"{file} has columns that the first file lacks: {format_names(extra)}. "
                "List all columns in column_schema."
            )
        names = {column["name"]: column["headers"][0] for column in self.columns}
        for position, header_name in enumerate(header, 1):
            if header_name not in known:
                column = unlisted_column(
                    header_name, position, type_name(batch.cells[header_name].type), self.null_values
                )
                if names.setdefault(column["name"], header_name) != header_name:
                    raise LakeError(
                        f'The columns "{names[column["name"]]}" and "{header_name}" of {file} would both be named '
                        f"{column['name']}. Name them in column_schema."
                    )
                self.inferred.append(column | {"optional": self.is_incoming})

    def _require_columns(self, header: list[str], header_names: list[str | None], file: str) -> None:
        pairs = zip(self.columns, header_names, strict=True)
        if missing := [
            column["headers"][0] for column, header_name in pairs if header_name is None and not column["optional"]
        ]:
            fix = 'In column_schema, list a new header under "aliases", or mark the column "optional".'
            if len(missing) == len(self.columns):
                fix += ' If the file has no header, set "header": false. If it was split wrongly, set delimiter.'
            raise LakeError(
                f"{file} lacks the column {format_names(missing)}. It has: "
                f"{redact_source_text(format_names(header))}.\n  {fix}"
            )
