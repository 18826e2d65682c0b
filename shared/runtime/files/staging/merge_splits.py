"""Taking in the pieces of a file that were staged apart, if they are just what reading it in its turn would give."""

from collections import Counter
from dataclasses import replace

import pyarrow as pa

from medallion_lake.errors import LakeError
from runtime.files.formats.objects import MAX_KEYS
from runtime.files.staging.splits import Staged, Wanted, wanted_by
from runtime.files.table_columns import TableColumns
from runtime.files.unpack import Member


def merged(pieces: list[Staged], member: Member, table: TableColumns) -> Staged | None:
    """If they are, the table learns their columns, and their warnings are given."""
    if not pieces:
        return None
    trial = replace(table, found=list(table.found))
    try:
        header = _header(pieces, member.name, trial)
    except LakeError:
        return None
    exact = frozenset().union(*(piece.last.exact for piece in pieces))
    # Once a JSON key has had a number, its texts are read as a machine's too, which a later piece could not know.
    if header is None or any(piece.inexact & exact for piece in pieces[1:]):
        return None
    if member.compressed:
        allowance, label = member.compressed
        allowance.charge(label, pieces[0].unpacked)
    table.found[:] = trial.found
    whole = Staged(pieces[-1].last)
    if whole.last.sparse:
        kinds = sum((piece.last.kinds for piece in pieces), Counter[tuple[str, str]]())
        whole.last = replace(whole.last, cells=header.empty_table(), kinds=kinds)
    for piece in pieces:
        whole.rows += piece.rows
        whole.files += piece.files
        whole.add_evidence(piece.evidence)
        for text in piece.warnings:
            table.warn(text)
    return whole


def _header(pieces: list[Staged], file: str, table: TableColumns) -> pa.Schema | None:
    """All of the file's titles, unless a piece took one for another column or type than the table does."""
    fields: dict[str, pa.DataType] = {}
    for piece in pieces:
        for header, assumed in piece.headers:
            own = dict(zip(header.names, header.types, strict=True))
            fields |= own
            titles = table.titles(replace(piece.last, cells=pa.schema(fields).empty_table()), file)
            wanted = [(column, title) for column, title in wanted_by(table, titles) if title in own]
            if _uses(wanted) != _uses(assumed):
                return None
    return None if len(pieces) > 1 and pieces[0].last.sparse and len(fields) > MAX_KEYS else pa.schema(fields)


def _uses(wanted: Wanted) -> dict[str, object]:
    return {column["name"]: (title, column | {"headers": []}) for column, title in wanted}
