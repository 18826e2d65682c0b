"""Snapshots whose headers changed over the years. They are read newest first, and each is given the newest titles."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from local.profile.table import TableProfile
from runtime.files.cells.types import as_text
from runtime.files.formats.reader import Batch
from runtime.files.headers import snake_case

_SAMPLED_ROWS = 5000
# Years may lie between two snapshots.
_LEAST_SHARE = 0.25


def with_newest_titles(table: TableProfile, batches: Iterator[Batch]) -> Iterator[Batch]:
    """A title that is new here is an alias of a column that is missing here, if it has much the same values."""
    first: list[Batch] = []
    while sum(map(len, first)) < _SAMPLED_ROWS and (batch := next(batches, None)) is not None:
        first.append(batch)
    values: dict[str, set[str]] = {}
    for batch in first:
        for title in batch.cells.column_names:
            texts = as_text(batch.cells[title][:_SAMPLED_ROWS].combine_chunks()).to_pylist()
            values.setdefault(title, set()).update(filter(None, texts))
    missing = [title for title in table.values if title not in values]
    for old in (title for title in values if title not in table.values):
        for new in missing:
            share = 2 if snake_case(old) == snake_case(new) else _share(values[old], table.values[new])
            table.votes[old, new] = table.votes.get((old, new), 0) + (share if share >= _LEAST_SHARE else 0)
    own = {title: title for title in values}
    for old, new in [*table.aliases.items(), *voted(table).items()]:
        if own.get(old) == old and new in missing and new not in own.values():
            own[old] = table.aliases[old] = new
    for title, texts in values.items():
        if texts and table.values.get(own[title]):
            table.recurring.setdefault(own[title], _share(texts, table.values[own[title]]) >= _LEAST_SHARE)
    is_older = bool(table.values)
    table.lacking |= (set(table.values) - set(own.values())) | (
        set(own.values()) - set(table.values) if is_older else set()
    )
    for title, texts in values.items():
        # An empty snapshot must not erase the values by which an older one's titles are recognised.
        if own[title] == title and (texts or title not in table.values):
            table.values[title] = texts
    for batch in chain(first, batches):
        titles = [own.get(title, title) for title in batch.cells.column_names]
        exact = frozenset(own.get(title, title) for title in batch.exact)
        text_lines = {own.get(title, title): lines for title, lines in batch.text_lines.items()}
        yield replace(batch, cells=batch.cells.rename_columns(titles), exact=exact, text_lines=text_lines)


def voted(table: TableProfile) -> dict[str, str]:
    """By all the snapshots so far, since one may have had another column's values under a title by mistake."""
    found: dict[str, str] = {}
    for (old, new), votes in sorted(table.votes.items(), key=lambda each: -each[1]):
        if votes:
            found.setdefault(old, new)
    return found


def _share(a: set[str], b: set[str]) -> float:
    return len(a & b) / max(len(a), len(b), 1)
