"""
Splices the runs of many snapshots into a history: what changes on each date, and the edits that all of it takes.

For each key, the runs and the stored versions are two step functions of time. The new history follows the first on the
dates that are given, and the second on the other loaded dates. Only hashes are compared. A step names its `source`,
which is a run's first place or a version's first day, and rows are fetched by that at the end. A run's source has a
prefix, since the place could equal the milliseconds of a version that began in 1970.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.history.backfill.intervals import Runs
from medallion_lake.history.edits import Edits
from medallion_lake.history.edits_from_states import IN_ORDER, differences
from medallion_lake.history.grain import Grain, text_at
from medallion_lake.history.snapshot.diff import Counts, listed_keys
from medallion_lake.session import pinned_on_disk

_NOTHING = "named_struct('hash', string(NULL), 'untracked', string(NULL), 'source', string(NULL))"


@dataclass(frozen=True)
class Splice:
    grain: Grain
    given: list[str]
    pieces: DataFrame
    """Pinned. What a key is `now` from a `start` on, what it was `before` that date's load, and the `kind`."""
    versions: DataFrame
    """The stored ones that may change."""
    sources: DataFrame
    counts: dict[str, Counts]

    def pairs(self, date: str) -> DataFrame:
        """The `old` and the `new` row of each key that changes on a date."""
        changed = self.pieces.filter(f"start = {self.grain.sql(date)} AND kind = 'changed'")
        for step, name in {"before": "old", "now": "new"}.items():
            rows = self.sources.withColumnRenamed("row", name)
            changed = changed.withColumn("source", F.col(f"{step}.source")).join(rows, ["key", "source"], "inner")
        return changed.select("old", "new")

    def edits(self) -> tuple[Edits, bool]:
        """And whether there are any."""
        changes = differences(self.pieces, self.versions, self.grain).withColumn("source", F.col("now.source"))
        rows = pinned_on_disk(changes.join(self.sources, ["key", "source"], "left"))
        total, writes = rows.selectExpr("count(*)", "count_if(action != 'delete')").collect()[0]
        is_stored = F.col("action") != "insert"
        return Edits(rows, bool(total) and not writes, listed_keys(rows.filter(is_stored), total)), bool(total)


def splice(runs: Runs, given: list[str], stored: DataFrame | None, loaded: list[str]) -> Splice:
    """`given` may leave some of the runs' dates out. `stored` has the versions around them, of the `loaded` dates."""
    layout, grain, chosen = runs.layout, runs.layout.grain, set(given)
    # A date that is left out passes a run's start or end on to the next.
    following = grain.sql_list([*(next(iter(given[bisect_left(given, date) :]), None) for date in runs.dates), None])
    step = "struct(content_hash AS hash, untracked_hash AS untracked, {} AS source) AS step"
    own = runs.rows.selectExpr(
        *("key", "row", step.format("concat('run ', first)")),
        *(f"array({following})[first] AS start", f"array({following})[last + 1] AS until"),
    ).filter("NOT start <=> until")
    if stored is None:
        versions = own.selectExpr("key", "row", "step", "start AS active_from", "start AS active_to").limit(0)
    else:
        versions = stored.select(
            layout.key_struct(),
            layout.row_struct(),
            layout.untracked_hash(),
            "content_hash",
            "active_from",
            "active_to",
        ).selectExpr("key", "row", step.format(grain.identity("active_from")), "active_from", "active_to")
    until = f"if(active_to < {grain.open_end}, {grain.shifted('active_to', 1)}, NULL) AS until"
    events = _events(own, "given").unionByName(
        _events(versions.selectExpr("key", "step", "active_from AS start", until), "stored"), allowMissingColumns=True
    )
    by_time = "OVER (PARTITION BY key ORDER BY start, begins)"
    spans = events.selectExpr(
        *("key", "start", f"lead(start) {by_time} AS until"),
        *(f"coalesce(last({side}, true) {by_time}, {_NOTHING}) AS {side}" for side in ("given", "stored")),
    ).filter("NOT start <=> until")

    # Where the two differ, a span is cut at each turn between given dates and others, and at each date given again.
    again = chosen.intersection(loaded)
    timeline = pairwise(["", *sorted(chosen.union(loaded))])
    turns = [date for before, date in timeline if date in again or (date in chosen) != (before in chosen)]
    # Untracked values are taken from the latest loaded date on.
    latest = [date for date in given if date >= max(loaded, default="")][:1]
    cuts = f"if(given.hash <=> stored.hash, {_array(latest, grain)}, {_array(turns, grain)})"
    starts = f"array(start) || filter({cuts}, it -> it > start AND (until IS NULL OR it < until))"
    is_given, is_latest = _among(given, grain), f"start >= {grain.sql_list(latest or [None])}"
    pieces = spans.selectExpr("key", "given", "stored", f"explode({starts}) AS start").selectExpr(
        *("key", "start", "stored"),
        f"if({is_given} AND (NOT given.hash <=> stored.hash OR {is_latest}), given, stored) AS now",
    )
    # Neighbours that differ only in a column which is now untracked stay apart.
    are_two = f"""now.hash = stored.hash AND now.hash = lag(stored.hash) {IN_ORDER}
        AND stored.source != lag(stored.source) {IN_ORDER}"""
    pieces = pieces.selectExpr(
        *("key", "start", "now", f"if({_among(sorted(again), grain)}, stored, lag(now) {IN_ORDER}) AS before"),
        f"NOT now.hash <=> lag(now.hash) {IN_ORDER} OR ({are_two}) <=> true AS begins",
    )
    kind = f"""CASE WHEN NOT {is_given} THEN NULL WHEN now.hash != before.hash THEN 'changed'
        WHEN now.hash = before.hash THEN if({is_latest} AND now.untracked != before.untracked, 'refreshed', NULL)
        WHEN now.hash IS NOT NULL THEN 'new' WHEN before.hash IS NOT NULL THEN 'expired' END AS kind"""
    pieces = pinned_on_disk(pieces.selectExpr("*", kind))

    kinds: dict[str, Counter[str]] = defaultdict(Counter)
    for millis, name, keys in pieces.groupBy(F.expr(grain.millis("start")), "kind").count().collect():
        kinds[text_at(millis)][name] = keys
    counts = {date: _counts(kinds[date], runs.keys[date]) for date in given}
    sources = own.select("key", "step.source", "row").union(versions.select("key", "step.source", "row"))
    return Splice(grain, given, pieces, versions, sources, counts)


def _events(spans: DataFrame, side: str) -> DataFrame:
    both = f"""array(struct(start, true AS begins, step AS {side}),
        struct(until AS start, false AS begins, {_NOTHING} AS {side}))"""
    return spans.selectExpr("key", f"inline({both})").filter("start IS NOT NULL")


def _array(dates: list[str], grain: Grain) -> str:
    return f"array({grain.sql_list(dates or [None])})"


def _among(dates: list[str], grain: Grain) -> str:
    return f"start IN ({grain.sql_list(dates)})" if dates else "false"


def _counts(kinds: Counter[str], keys: int) -> Counts:
    new, changed = kinds["new"], kinds["changed"]
    return Counts(new, changed, kinds["expired"], keys - new - changed, refreshed=kinds["refreshed"])
