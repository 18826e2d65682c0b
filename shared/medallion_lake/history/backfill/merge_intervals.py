"""
Merges the intervals of many snapshots into a history, and computes each date's counts and the edits.

For each key, the incoming intervals and the stored versions are two timelines. The new history follows the incoming
timeline from each backfilled date, and the stored timeline from each other loaded date.

For example, Jan 1 and Jan 9 are loaded, and one key has the stored version `a` from Jan 1 on. A backfill supplies the
snapshots of Jan 3 and Jan 5. The merge produces these states:

    start  backfilled  incoming  stored      new_state  kind     versions afterwards
    -----  ----------  --------  ------      ---------  -------  -------------------
    Jan 1  no          (absent)  a           a                   a  Jan 1 - Jan 4
    Jan 3  yes         a         a       ->  a
    Jan 5  yes         b         a           b          changed  b  Jan 5 - Jan 8
    Jan 9  no          b         a           a                   a  Jan 9 - open

Only hashes are compared. Each state names its `source`, which is an interval's first index or a version's
`active_from`, and the values are joined back by that source at the end. An interval's source has a prefix, because its
index could equal the milliseconds of a version that began in 1970.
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
from medallion_lake.history.grain import Grain, format_millis
from medallion_lake.history.snapshot.diff import Counts, collect_key_hashes
from medallion_lake.session import pinned_on_disk

_ABSENT = "named_struct('hash', string(NULL), 'untracked', string(NULL), 'source', string(NULL))"


@dataclass(frozen=True)
class MergedIntervals:
    grain: Grain
    dates: list[str]
    """The backfilled dates."""
    states: DataFrame
    """
    The states of each key, materialized. `new_state` applies from `start` on, `old_state` is what the table showed
    before that date was loaded, and `kind` is the kind of change between the two.
    """
    versions: DataFrame
    """The stored versions that the backfill may change."""
    sources: DataFrame
    """The values, as `row`, of each `key` and `source`."""
    counts: dict[str, Counts]

    def changed_pairs(self, date: str) -> DataFrame:
        """Returns the `old` and the `new` row of each key that changes on a date."""
        changed = self.states.filter(f"start = {self.grain.sql(date)} AND kind = 'changed'")
        for state_column, name in {"old_state": "old", "new_state": "new"}.items():
            rows = self.sources.withColumnRenamed("row", name)
            changed = changed.withColumn("source", F.col(f"{state_column}.source"))
            changed = changed.join(rows, ["key", "source"], "inner")
        return changed.select("old", "new")

    def compute_edits(self) -> tuple[Edits, bool]:
        """Returns the edits, and whether there are any."""
        changes = edits_from_states(self.states, self.versions, self.grain)
        changes = changes.withColumn("source", F.col("new_state.source"))
        rows = pinned_on_disk(changes.join(self.sources, ["key", "source"], "left"))
        total, writes = rows.selectExpr("count(*)", "count_if(action != 'delete')").collect()[0]
        has_edits = bool(total)
        key_hashes = collect_key_hashes(rows.filter(F.col("action") != "insert"), total)
        return Edits(rows, only_deletes=has_edits and not writes, key_hashes=key_hashes), has_edits


def merge_intervals(
    intervals: Intervals, dates: list[str], stored: DataFrame | None, loaded: list[str]
) -> MergedIntervals:
    """
    Merges the intervals with the stored versions.

    `dates` are the dates to backfill, and may omit some dates of the intervals. `stored` has the versions that touch
    those dates, and `loaded` lists the dates that the table already has.
    """
    schema = intervals.schema
    grain = schema.grain
    incoming_dates = set(dates)
    # An interval that starts or ends on an omitted date starts or ends on the next backfilled date instead.
    next_dates = grain.sql_list([*(_first_on_or_after(dates, date) for date in intervals.dates), None])
    state = "struct(content_hash AS hash, untracked_hash AS untracked, {} AS source) AS state"
    incoming_intervals = intervals.rows.selectExpr(
        *("key", "row", state.format("concat('interval ', first)")),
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
    # A span is a stretch of time in which neither the incoming nor the stored state of a key changes.
    events = _events(incoming_intervals, "incoming").unionByName(
        _events(versions.selectExpr("key", "state", "active_from AS start", until), "stored"), allowMissingColumns=True
    )
    by_time = "OVER (PARTITION BY key ORDER BY start, begins)"
    spans = events.selectExpr(
        *("key", "start", f"lead(start) {by_time} AS until"),
        *(f"coalesce(last({side}, true) {by_time}, {_ABSENT}) AS {side}" for side in ("incoming", "stored")),
    ).filter("NOT start <=> until")

    # Where the two timelines differ, a span is split at each switch between backfilled dates and other dates, and at
    # each date that is reloaded.
    reloaded = incoming_dates.intersection(loaded)
    timeline = pairwise(["", *sorted(incoming_dates.union(loaded))])
    split_dates = [
        date
        for previous, date in timeline
        if date in reloaded or (date in incoming_dates) != (previous in incoming_dates)
    ]
    # Incoming untracked values apply only from the latest loaded date on.
    latest = [date for date in dates if date >= max(loaded, default="")][:1]
    splits = f"if(incoming.hash <=> stored.hash, {_array_sql(latest, grain)}, {_array_sql(split_dates, grain)})"
    starts = f"array(start) || filter({splits}, cut -> cut > start AND (until IS NULL OR cut < until))"
    is_incoming = _starts_on(dates, grain)
    is_latest = f"start >= {grain.sql_list(latest or [None])}"
    states = spans.selectExpr("key", "incoming", "stored", f"explode({starts}) AS start").selectExpr(
        *("key", "start", "stored"),
        f"if({is_incoming} AND (NOT incoming.hash <=> stored.hash OR {is_latest}), incoming, stored) AS new_state",
    )
    # Adjacent stored versions that differ only in a column that has since become untracked are not merged.
    stays_split = f"""new_state.hash = stored.hash AND new_state.hash = lag(stored.hash) {STATE_WINDOW}
        AND stored.source != lag(stored.source) {STATE_WINDOW}"""
    states = states.selectExpr(
        *("key", "start", "new_state"),
        f"if({_starts_on(sorted(reloaded), grain)}, stored, lag(new_state) {STATE_WINDOW}) AS old_state",
        f"NOT new_state.hash <=> lag(new_state.hash) {STATE_WINDOW} OR ({stays_split}) <=> true AS begins",
    )
    kind = f"""CASE WHEN NOT {is_incoming} THEN NULL WHEN new_state.hash != old_state.hash THEN 'changed'
        WHEN new_state.hash = old_state.hash
            THEN if({is_latest} AND new_state.untracked != old_state.untracked, 'refreshed', NULL)
        WHEN new_state.hash IS NOT NULL THEN 'new' WHEN old_state.hash IS NOT NULL THEN 'expired' END AS kind"""
    states = pinned_on_disk(states.selectExpr("*", kind))

    kinds: dict[str, Counter[str]] = defaultdict(Counter)
    for millis, name, keys in states.groupBy(F.expr(grain.millis_sql("start")), "kind").count().collect():
        kinds[format_millis(millis)][name] = keys
    counts = {date: _counts(kinds[date], intervals.keys[date]) for date in dates}
    sources = incoming_intervals.select("key", "state.source", "row").union(
        versions.select("key", "state.source", "row")
    )
    return MergedIntervals(grain, dates, states, versions, sources, counts)


def _first_on_or_after(dates: list[str], date: str) -> str | None:
    index = bisect_left(dates, date)
    return dates[index] if index < len(dates) else None


def _events(spans: DataFrame, side: str) -> DataFrame:
    """Returns one row for the start of each span and one for its end, with the state in the column named `side`."""
    both = f"""array(struct(start, true AS begins, state AS {side}),
        struct(until AS start, false AS begins, {_ABSENT} AS {side}))"""
    return spans.selectExpr("key", f"inline({both})").filter("start IS NOT NULL")


def _array_sql(dates: list[str], grain: Grain) -> str:
    return f"array({grain.sql_list(dates or [None])})"


def _starts_on(dates: list[str], grain: Grain) -> str:
    return f"start IN ({grain.sql_list(dates)})" if dates else "false"


def _counts(kinds: Counter[str], keys: int) -> Counts:
    return Counts(
        new=kinds["new"],
        changed=kinds["changed"],
        expired=kinds["expired"],
        unchanged=keys - kinds["new"] - kinds["changed"],
        refreshed=kinds["refreshed"],
    )
