"""Which of a file's columns fill which of its table's."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

from medallion_lake.errors import LakeError, shown
from runtime.files.cells.spellings import TOTAL
from runtime.files.cells.types import arrow_type, type_name
from runtime.files.formats.json_values import usual_kind
from runtime.files.formats.reader import Batch
from runtime.files.headers import listing, match_titles, unlisted_column
from runtime.spec import ColumnSpec


@dataclass
class TableColumns:
    """Without column_schema, the first file gives the columns, and JSON objects may add to them as they come."""

    configured: list[ColumnSpec]
    null_values: list[str]
    warn: Callable[[str], None]
    file_names: Sequence[str]
    """Of the whole source."""
    found: list[ColumnSpec] = field(default_factory=list)
    grows: bool = False
    """The files keep arriving, so any of them may add a column, or lack one that column_schema does not list."""
    kinds: dict[str, Counter[str]] = field(default_factory=dict)
    """For the columns that JSON has filled: how many values of each type they got."""
    own_types: dict[str, set[str]] = field(default_factory=dict)
    """For each column, the other types that files have had for it."""
    held: Collection[tuple[str, str]] = ()
    """Nested types, each with one of which it has all the fields."""

    @property
    def columns(self) -> list[ColumnSpec]:
        return self.configured + self.found

    def constants(self, file: str) -> dict[str, str | None]:
        """The cells that come from a file's name: this file's own, or else any other's."""
        texts: dict[str, str | None] = {}
        for column in (each for each in self.configured if each["from_file_name"]):
            where = f'from_file_name of "{column["headers"][0]}"'
            try:
                pattern = re.compile(column["from_file_name"] or "", re.I)
            except re.error as error:
                raise LakeError(f"{where} is not a regular expression of Python's ({error}).") from None
            names = [file] if pattern.search(file) or self.grows else self.file_names
            found = {match[1] for match in map(pattern.search, names) if match}
            if len(found) > 1 or not (found or column["optional"]):
                raise LakeError(
                    f"{where} must give one value, but gives {listing(sorted(found)) or 'none'} for: {listing(names)}."
                )
            texts[column["headers"][0]] = next(iter(found), None)
        return texts

    def titles(self, batch: Batch, file: str) -> list[str | None]:
        """Each column's title in the batch."""
        header = batch.cells.column_names
        if self.grows or not self.configured:
            self._take_in(batch, file)
        titles = match_titles(header, self.columns, file)
        if not batch.sparse:
            self._require(header, titles, file)
        for column, title in zip(self.columns, titles, strict=True):
            kind = type_name(batch.cells[title].type) if title else column["type"]
            if kind == column["type"]:
                continue
            self.own_types.setdefault(column["name"], set()).add(kind)
            if not arrow_type(column["type"]) and (column["type"], kind) not in self.held:
                raise LakeError(
                    f'"{title}" is {kind} in {file}, but {column["type"]} in an earlier file. Load them apart.'
                )
        return titles

    def finish(self, last: Batch, rows: int, file: str) -> None:
        """A file's last batch has all of its titles."""
        header = last.cells.column_names
        titles = match_titles(header, self.columns, file)
        for column, title in zip(self.columns, titles, strict=True):
            if title is not None and last.sparse:
                own = {kind: number for (key, kind), number in last.kinds.items() if key == title}
                self.kinds.setdefault(column["name"], Counter()).update(own)
        if last.sparse and self.configured and rows and not self.grows:
            self._require(header, titles, file)
        if unknown := [title for title in header if title not in titles]:
            self.warn(f"{file} has columns that column_schema leaves out: {listing(unknown)}.")
        label = last.cells[0][-1].as_py() if len(last.cells) and not last.sparse else None
        if isinstance(label, str) and TOTAL.fullmatch(label):
            self.warn(f'The last row of {file} begins with "{label}". If it is a total, drop it with an expectation.')

    def typed(self, columns: list[ColumnSpec]) -> list[ColumnSpec]:
        """Those that JSON has filled get its types, and are left out while they have had no value."""
        kinds = {name: usual_kind(counts) for name, counts in self.kinds.items()}
        return [
            column | {"type": kind, "null_values": []} if kind in ("long", "double", "boolean") else column
            for column in columns
            if (kind := kinds.get(column["name"], "string"))
        ]

    def _take_in(self, batch: Batch, file: str) -> None:
        header = batch.cells.column_names
        known = set(match_titles(header, self.columns, file))
        is_fixed = self.found and not batch.sparse and not self.grows
        if is_fixed and (extra := [title for title in header if title not in known]):
            raise LakeError(
                f"{file} has columns that the first file lacks: {listing(extra)}. List all in column_schema."
            )
        names = {column["name"]: column["headers"][0] for column in self.columns}
        for position, title in enumerate(header, 1):
            if title not in known:
                column = unlisted_column(title, position, type_name(batch.cells[title].type), self.null_values)
                if names.setdefault(column["name"], title) != title:
                    raise LakeError(
                        f'The columns "{names[column["name"]]}" and "{title}" of {file} would both be named '
                        f"{column['name']}. Name them in column_schema."
                    )
                self.found.append(column | {"optional": self.grows})

    def _require(self, header: list[str], titles: list[str | None], file: str) -> None:
        pairs = zip(self.columns, titles, strict=True)
        if missing := [column["headers"][0] for column, title in pairs if title is None and not column["optional"]]:
            fix = 'In column_schema, list a new header under "aliases", or mark the column "optional".'
            if len(missing) == len(self.columns):
                fix += ' If the file has no header, set "header": false. If it was split wrongly, set delimiter.'
            raise LakeError(f"{file} lacks the column {listing(missing)}. It has: {shown(listing(header))}.\n  {fix}")
