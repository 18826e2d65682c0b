"""
Matches columns across archived snapshots whose headers changed over time.

The snapshots are read newest first, and older headers are renamed to the newest ones.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from local.profile.table import TableProfile
from runtime.files.cells.types import as_text
from runtime.files.formats.reader import CellBatch
from runtime.files.headers import snake_case

_SAMPLED_ROWS = 5000
# The threshold is low because two snapshots may be years apart.
_MIN_OVERLAP = 0.25


def with_newest_headers(table: TableProfile, batches: Iterator[CellBatch]) -> Iterator[CellBatch]:
    """
    Yields the batches with their columns renamed to the newest headers.

    An unknown header is treated as an alias of a column that this snapshot lacks, if the two share enough values.
    """
    sample: list[CellBatch] = []
    while sum(map(len, sample)) < _SAMPLED_ROWS and (batch := next(batches, None)) is not None:
        sample.append(batch)
    values: dict[str, set[str]] = {}
    for batch in sample:
        for header in batch.cells.column_names:
            texts = as_text(batch.cells[header][:_SAMPLED_ROWS].combine_chunks()).to_pylist()
            values.setdefault(header, set()).update(filter(None, texts))
    missing = [header for header in table.values if header not in values]
    for old in (header for header in values if header not in table.values):
        for new in missing:
            overlap = 2 if snake_case(old) == snake_case(new) else _overlap(values[old], table.values[new])
            table.alias_votes[old, new] = table.alias_votes.get((old, new), 0) + (
                overlap if overlap >= _MIN_OVERLAP else 0
            )
    newest_header = {header: header for header in values}
    for old, new in [*table.aliases.items(), *vote_on_aliases(table).items()]:
        if newest_header.get(old) == old and new in missing and new not in newest_header.values():
            newest_header[old] = table.aliases[old] = new
    for header, texts in values.items():
        if texts and table.values.get(newest_header[header]):
            table.recurring.setdefault(
                newest_header[header], _overlap(texts, table.values[newest_header[header]]) >= _MIN_OVERLAP
            )
    is_older = bool(table.values)
    table.optional_headers |= set(table.values) - set(newest_header.values())
    if is_older:
        table.optional_headers |= set(newest_header.values()) - set(table.values)
    for header, texts in values.items():
        # An empty snapshot must not erase the values that are used to recognise an older snapshot's headers.
        if newest_header[header] == header and (texts or header not in table.values):
            table.values[header] = texts
    for batch in chain(sample, batches):
        headers = [newest_header.get(header, header) for header in batch.cells.column_names]
        exact = frozenset(newest_header.get(header, header) for header in batch.exact)
        text_lines = {newest_header.get(header, header): lines for header, lines in batch.text_lines.items()}
        yield replace(batch, cells=batch.cells.rename_columns(headers), exact=exact, text_lines=text_lines)


def vote_on_aliases(table: TableProfile) -> dict[str, str]:
    """
    Returns the best new header for each old header.

    All snapshots read so far vote, because a single snapshot may have had another column's values under a header by
    mistake.
    """
    aliases: dict[str, str] = {}
    for (old, new), votes in sorted(table.alias_votes.items(), key=lambda item: -item[1]):
        if votes:
            aliases.setdefault(old, new)
    return aliases


def _overlap(left: set[str], right: set[str]) -> float:
    return len(left & right) / max(len(left), len(right), 1)
