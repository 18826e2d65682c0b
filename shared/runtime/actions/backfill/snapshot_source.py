"""What the two sources of a series have in common."""

import hashlib
import json
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

from pyspark.sql import DataFrame

from runtime.actions.backfill.series import SeriesSnapshot, StagedSnapshots
from runtime.sources.batch import Candidate
from runtime.spec import JobSpec, TableSpec

DateErrorScope = Callable[[str], AbstractContextManager[None]]
"""A LakeError within is that date's alone."""


class DateGroup(NamedTuple):
    dates: list[str]
    candidate: Candidate
    """A table's rows of them all, with the column `DATE`."""
    staged: StagedSnapshots | None = None
    """Where those are in the series already."""


class SnapshotSource(Protocol):
    def describe(self, date: str) -> tuple[SeriesSnapshot, int] | None:
        """Without its rows, and with its source's bytes. None where this run changes nothing for the date."""

    def rows(self, dates: list[str], about: DateErrorScope) -> AbstractContextManager[list[DateGroup]]:
        """Of dates that it has described."""


def build_groups(table: TableSpec, alike: Iterable[dict[str, DataFrame]]) -> list[DateGroup]:
    """From frames by date, of which those in one dict have the same columns."""
    return [DateGroup(list(it), Candidate(table, _union(list(it.values())), None)) for it in alike]


def _union(frames: list[DataFrame]) -> DataFrame:
    """By halves, since Spark analyses each step anew."""
    half = len(frames) // 2
    return _union(frames[:half]).union(_union(frames[half:])) if half else frames[0]


def compute_fingerprint(spec: JobSpec, date: str, sources: object) -> str:
    return hashlib.sha256(json.dumps([spec, date, sources], sort_keys=True).encode()).hexdigest()[:16]
