"""
Splices the runs of many snapshots into a history: what changes on each date, and the edits that all of it takes.

For each key, the runs and the stored versions are two state functions of time. The new history follows the first on the
dates that are incoming, and the second on the other loaded dates. Only hashes are compared. A state names its `source`,
which is a run's first place or a version's first day, and rows are fetched by that at the end. A run's source has a
prefix, since the place could equal the milliseconds of a version that began in 1970.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.history.backfill.intervals import Intervals
from medallion_lake.history.edits import Edits
from medallion_lake.history.edits_from_states import STATE_WINDOW, edits_from_states
from medallion_lake.history.grain import Grain, text_at
from medallion_lake.history.snapshot.diff import Counts, collect_key_hashes
from medallion_lake.session import pinned_on_disk

_ABSENT = "named_struct('hash', string(NULL), 'untracked', string(NULL), 'source', string(NULL))"


@dataclass(frozen=True)
class MergedIntervals:
    grain: Grain
    dates: list[str]
    states: DataFrame
    """Pinned. What a key is `new_state` from a `start` on, what it was `old_state` that date's load, and the `kind`."""
    versions: DataFrame
    """The stored ones that may change."""
    sources: DataFrame
    counts: dict[str, Counts]

    def changed_pairs(self, date: str) -> DataFrame:
        """The `old` and the `new` row of each key that changes on a date."""
        changed = self.states.filter(f"start = {self.grain.sql(date)} AND kind = 'changed'")
        for state_column, name in {"old_state": "old", "new_state": "new"}.items():
            rows = self.sources.withColumnRenamed("row", name)
            changed = changed.withColumn("source", F.col(f"{state_column}.source")).join(
                rows, ["key", "source"], "inner"
            )
        return changed.select("old", "new")

    def compute_edits(self) -> tuple[Edits, bool]:
        """And whether there are any."""
        changes = edits_from_states(self.states, self.versions, self.grain).withColumn(
            "source", F.col("new_state.source")
        )
        rows = pinned_on_disk(changes.join(self.sources, ["key", "source"], "left"))
        total, writes = rows.selectExpr("count(*)", "count_if(action != 'delete')").collect()[0]
        is_stored = F.col("action") != "insert"
        return Edits(rows, bool(total) and not writes, collect_key_hashes(rows.filter(is_stored), total)), bool(total)


def merge_intervals(
    intervals: Intervals, dates: list[str], stored: DataFrame | None, loaded: list[str]
) -> MergedIntervals:
    """`incoming` may leave some of the runs' dates out. `stored` has the versions around them, of the `loaded` dates."""
    schema, grain, incoming_dates = intervals.schema, intervals.schema.grain, set(dates)
    # A date that is left out passes a run's start or end on to the next.
    next_dates = grain.sql_list(
        [*(next(iter(dates[bisect_left(dates, date) :]), None) for date in intervals.dates), None]
    )
    state = "struct(content_hash AS hash, untracked_hash AS untracked, {} AS source) AS state"
    incoming_intervals = intervals.rows.selectExpr(
        *("key", "row", state.format("concat('run ', first)")),
        *(f"array({next_dates})[first] AS start", f"array({next_dates})[last + 1] AS until"),
    ).filter("NOT start <=> until")
    if stored is None:
        versions = incoming_intervals.selectExpr(
            "key", "row", "state", "start AS active_from", "start AS active_to"
        ).limit(0)
    else:
        versions = stored.select(
            schema.key_struct(),
            schema.row_struct(),
            schema.untracked_hash(),
            "content_hash",
            "active_from",
            "active_to",
        ).selectExpr("key", "row", state.format(grain.id_text_sql("active_from")), "active_from", "active_to")
    until = f"if(active_to < {grain.open_end}, {grain.shift_sql('active_to', 1)}, NULL) AS until"
    events = _events(incoming_intervals, "incoming").unionByName(
        _events(versions.selectExpr("key", "state", "active_from AS start", until), "stored"), allowMissingColumns=True
    )
    by_time = "OVER (PARTITION BY key ORDER BY start, begins)"
    spans = events.selectExpr(
        *("key", "start", f"lead(start) {by_time} AS until"),
        *(f"coalesce(last({side}, true) {by_time}, {_ABSENT}) AS {side}" for side in ("incoming", "stored")),
    ).filter("NOT start <=> until")

    # Where the two differ, a span is cut at each turn between incoming dates and others, and at each date incoming reloaded.
    reloaded = incoming_dates.intersection(loaded)
    timeline = pairwise(["", *sorted(incoming_dates.union(loaded))])
    split_dates = [
        date
        for previous, date in timeline
        if date in reloaded or (date in incoming_dates) != (previous in incoming_dates)
    ]
    # Untracked values are taken from the latest loaded date on.
    latest = [date for date in dates if date >= max(loaded, default="")][:1]
    splits = f"if(incoming.hash <=> stored.hash, {_array_sql(latest, grain)}, {_array_sql(split_dates, grain)})"
    starts = f"array(start) || filter({splits}, cut -> cut > start AND (until IS NULL OR cut < until))"
    is_incoming, is_latest = _starts_on(dates, grain), f"start >= {grain.sql_list(latest or [None])}"
    states = spans.selectExpr("key", "incoming", "stored", f"explode({starts}) AS start").selectExpr(
        *("key", "start", "stored"),
        f"if({is_incoming} AND (NOT incoming.hash <=> stored.hash OR {is_latest}), incoming, stored) AS new_state",
    )
    # Neighbours that differ only in a column which is new_state untracked stay apart.
    stays_split = f"""new_state.hash = stored.hash AND new_state.hash = lag(stored.hash) {STATE_WINDOW}
        AND stored.source != lag(stored.source) {STATE_WINDOW}"""
    states = states.selectExpr(
        *(
            "key",
            "start",
            "new_state",
            f"if({_starts_on(sorted(reloaded), grain)}, stored, lag(new_state) {STATE_WINDOW}) AS old_state",
        ),
        f"NOT new_state.hash <=> lag(new_state.hash) {STATE_WINDOW} OR ({stays_split}) <=> true AS begins",
    )
    kind = f"""CASE WHEN NOT {is_incoming} THEN NULL WHEN new_state.hash != old_state.hash THEN 'changed'
        WHEN new_state.hash = old_state.hash THEN if({is_latest} AND new_state.untracked != old_state.untracked, 'refreshed', NULL)
        WHEN new_state.hash IS NOT NULL THEN 'new' WHEN old_state.hash IS NOT NULL THEN 'expired' END AS kind"""
    states = pinned_on_disk(states.selectExpr("*", kind))

    kinds: dict[str, Counter[str]] = defaultdict(Counter)
    for millis, name, keys in states.groupBy(F.expr(grain.millis("start")), "kind").count().collect():
        kinds[text_at(millis)][name] = keys
    counts = {date: _counts(kinds[date], intervals.keys[date]) for date in dates}
    sources = incoming_intervals.select("key", "state.source", "row").union(
        versions.select("key", "state.source", "row")
    )
    return MergedIntervals(grain, dates, states, versions, sources, counts)


def _events(spans: DataFrame, side: str) -> DataFrame:
    both = f"""array(struct(start, true AS begins, state AS {side}),
        struct(until AS start, false AS begins, {_ABSENT} AS {side}))"""
    return spans.selectExpr("key", f"inline({both})").filter("start IS NOT NULL")


def _array_sql(dates: list[str], grain: Grain) -> str:
    return f"array({grain.sql_list(dates or [None])})"


def _starts_on(dates: list[str], grain: Grain) -> str:
    return f"start IN ({grain.sql_list(dates)})" if dates else "false"


def _counts(kinds: Counter[str], keys: int) -> Counts:
    new, changed = kinds["new"], kinds["changed"]
    return Counts(new, changed, kinds["expired"], keys - new - changed, refreshed=kinds["refreshed"])
