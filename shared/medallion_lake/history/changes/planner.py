"""Plans one batch of changes. It touches only their keys."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError, count_of
from medallion_lake.history.changes import guards
from medallion_lake.history.changes.counts import COUNTED, example_keys, keys_by_kind, summed
from medallion_lake.history.changes.guards import Reread
from medallion_lake.history.changes.journal import FACTS, Contents, parts_of
from medallion_lake.history.changes.journal_state import JournalState, Rebuild, open_journal
from medallion_lake.history.changes.ordering.feed_order import place_in_log
from medallion_lake.history.changes.placeholder_keys import check_deleted_keys
from medallion_lake.history.changes.rows import ChangeRows
from medallion_lake.history.changes.seeds import IS_SEED
from medallion_lake.history.changes.timeline import ENDS, TURN, in_order, packed, pieces_of
from medallion_lake.history.config import HistoryConfig
from medallion_lake.history.edits_from_states import differences, versions_of
from medallion_lake.history.grain import TIMESTAMP, millis_of
from medallion_lake.history.kinds import HistoryKind
from medallion_lake.history.plan import Plan, TableState
from medallion_lake.history.results import LoadResult
from medallion_lake.history.schema import Layout
from medallion_lake.history.schema_evolution import chosen, fit
from medallion_lake.session import pinned_on_disk
from medallion_lake.tables.columns import quoted
from medallion_lake.tables.load_log_entries import Entry, entries_in_effect

_MOST_BROADCAST_KEYS = 500_000


@dataclass(frozen=True)
class ChangesPlanner:
    state: TableState
    changes: ChangeRows
    load: Entry
    rebuild: Rebuild | None
    reread: Reread
    force: bool
    examples: bool

    def plan(self) -> tuple[Plan, LoadResult]:
        config = replace(self.changes.config, business_columns=self.changes.listed())
        given, config = chosen(self.changes.with_facts(self.load.run_date), config, FACTS)
        journal = open_journal(self.state, given, config, self.rebuild, self.force)
        fitted, layout, contents = journal.fitted, journal.fitted.layout, journal.contents
        if contents.is_unverified:
            self._verify(journal)
        given = given.to(journal.rows.schema)
        if self.rebuild and self.rebuild.start:
            given = given.filter(f"__at >= {TIMESTAMP.sql(self.rebuild.start)} OR __at IS NULL")
        batch = _surveyed(pinned_on_disk(given), contents, layout, config)
        earlier, stored = journal.rows, fitted.stored
        if self.reread != Reread.NO and self.state.kind == HistoryKind.CHANGES and not self.rebuild:
            guards.require_same_past(packed(earlier, layout), packed(batch.rows, layout), layout, self.reread)
        feed, warnings = self.changes.ordering_feed, list[str]()
        if self.changes.feed == "debezium" and "delete" in batch.kinds:
            warnings += check_deleted_keys(packed(earlier, layout), packed(batch.rows, layout), layout, self.force)
        if stored and not (journal.is_rewritten or "truncate" in batch.kinds):
            earlier, stored = _of_keys(batch, journal, stored)

        every = _with_repeats_marked(packed(earlier, layout), packed(batch.rows, layout))
        is_entered = F.expr("NOT is_repeat" + ("" if journal.is_rewritten else " AND is_new"))
        ordered = in_order(every.filter("NOT is_repeat"), contents, feed)
        if feed == "debezium":
            ordered = pinned_on_disk(ordered)
            warnings += guards.order_warnings(ordered.filter("is_doubtful AND is_new"), layout)
        entered, warnings_of_batch = self._judge(every, is_entered, journal)
        warnings += warnings_of_batch
        pieces = pieces_of(ordered, layout, contents)
        rows = differences(pieces, _steps(stored, pieces, layout), layout.grain)
        rows = pinned_on_disk(rows.withColumn("row", F.col("now.row")).drop("now"))
        keys = keys_by_kind(rows, every.filter("is_new AND __kind != 'truncate'"), layout)
        counts, edits, reach = summed(keys, rows, bool(stored))
        schema_changed = bool(fitted.added or fitted.rewrites)
        result = LoadResult(
            **{kind: counts[kind] for kind in COUNTED},
            unchanged=counts["unchanged"] + counts["refreshed"],
            schema_changed=schema_changed,
            examples=example_keys(keys, layout) if self.examples else [],
            rewrites=fitted.rewrites,
            warnings=warnings + (self.changes.doubts() if schema_changed else []),
        )

        def write_journal(entry: Entry) -> Entry:
            parts = parts_of(rows.sparkSession, self.state.path, [] if journal.is_rewritten else contents.parts)
            if entered:
                parts.add(every.filter(is_entered).select("row.*", *FACTS).to(journal.rows.schema), entered)
            noted = replace(contents, parts=parts.names, is_unverified=False)
            return replace(entry, journal=noted.stored(), format=3 if noted.needs_format_3 else entry.format)

        load = replace(self.load, counts=result.recorded(layout))
        if load.snapshots:
            last = load.snapshots[load.run_date] | {"counts": load.counts}
            load = replace(load, snapshots=load.snapshots | {load.run_date: last})
        return Plan(fitted, edits, bool(result.touched), reach, load, write_side_files=write_journal), result

    def _judge(self, every: DataFrame, is_entered: Column, journal: JournalState) -> tuple[int, list[str]]:
        """Returns the number of rows that the journal takes, and the warnings."""
        layout, last_snapshot = journal.fitted.layout, journal.contents.last_snapshot
        is_received = F.expr("is_new AND NOT is_repeat")
        is_future = is_received & F.expr(guards.is_future(layout))
        is_restated = F.expr(f"NOT is_repeat AND NOT {IS_SEED}") if journal.is_migrated else is_received
        is_early = is_restated & F.expr(f"__at < {TIMESTAMP.sql(last_snapshot)}")
        tests = (is_entered, F.col("ties"), is_future, is_early)
        entered, ties, future, early = every.agg(*map(F.count_if, tests)).collect()[0]
        warnings = [journal.warning] if journal.warning else []
        if ties:
            if self._repeats_a_file():
                guards.require_same_values(every.filter("NOT is_new"), every.filter("is_new"), layout)
            warnings.append(guards.tie_warning(every.filter("ties"), ties, layout))
        if future and self.changes.time:
            warnings.append(guards.future_warning(every.filter(is_future), layout))
        if early and last_snapshot:
            warnings.append(guards.early_warning(every.filter(is_early), early, last_snapshot, layout))
        return entered, warnings

    def _repeats_a_file(self) -> bool:
        """Whether one of the batch's source files was loaded before. A stream has one source file for all batches."""
        if self.load.position or self.rebuild:
            return False
        files = {it.source_file for it in self.load.by_date()} - {None}
        return any(
            it.source_file in files for entry in entries_in_effect(self.state.entries()) for it in entry.by_date()
        )

    def _verify(self, journal: JournalState) -> None:
        """Refuses a journal that was found without its load log, unless it gives exactly the stored versions."""
        layout = journal.fitted.layout
        ordered = in_order(packed(journal.rows, layout), journal.contents, self.changes.ordering_feed)
        pieces = pieces_of(ordered, layout, journal.contents)
        if not differences(pieces, _steps(journal.fitted.stored, pieces, layout), layout.grain).isEmpty():
            raise LakeError(
                f"The files in {self.state.path}/_journal do not give the table's versions, and without the _loads "
                "folder it is not known which of them count. Nothing was written. Put _loads back from a backup, or "
                "make the history again with lake rebuild --force --changes-only. To go on from the table's rows "
                "alone, delete _journal and load with --force."
            )


def history_of(changes: DataFrame, config: HistoryConfig, feed: str | None) -> DataFrame:
    """Returns the versions that the changes give, with no table. It takes what `chosen` gives."""
    layout, contents = fit(changes.drop(*FACTS), config).layout, Contents()
    every = packed(_surveyed(changes, contents, layout, config, needs_keys=False).rows, layout)
    status = f"if(active_to = {layout.grain.open_end}, 'current', 'historical') AS status"
    versions = versions_of(pieces_of(in_order(every, contents, feed), layout, contents), layout.grain)
    return versions.selectExpr("now.row.*", "active_from", "active_to", status)


class _Batch(NamedTuple):
    rows: DataFrame
    """`__lacks` has the columns' first names, which outlast a rename."""
    size: int
    kinds: list[str]


def _surveyed(
    given: DataFrame, contents: Contents, layout: Layout, config: HistoryConfig, needs_keys: bool = True
) -> _Batch:
    """Notes in `contents` what the changes add to the journal, and refuses those that have no time or key."""
    lacks_key = " OR ".join(f"{quoted(field.name)} IS NULL" for field in layout.key) if needs_keys else "false"
    count, kinds, lists, earliest, unusable = given.agg(
        F.count("*"),
        F.collect_set("__kind"),
        F.collect_set("__lacks"),
        F.min(F.unix_millis("__at")),
        F.count_if(F.expr(f"__at IS NULL OR (__kind != 'truncate' AND ({lacks_key}))")),
    ).collect()[0]
    if unusable:
        raise LakeError(
            f"{count_of(unusable, 'change')} {'has' if unusable == 1 else 'have'} no time, or NULL in the key, so "
            "nothing was written. Correct those rows, or filter them out."
        )
    values = {field.name.lower() for field in layout.values}
    own = {name: config.renames.last(name).lower() for names in lists for name in names}
    first_names = {name: layout.marks.first_name(it).lower() for name, it in own.items() if it in values}
    contents.kinds = sorted({*contents.kinds, *kinds})
    contents.lacking = sorted({*contents.lacking, *first_names.values()})
    if count and contents.last_snapshot and earliest < millis_of(contents.last_snapshot):
        contents.has_early_changes = True
    if own:
        table = F.create_map(*(F.lit(it) for name in own for it in (name, first_names.get(name, ""))))
        given = given.withColumn("__lacks", F.transform("__lacks", lambda name: table[name]))
    return _Batch(given, count, kinds)


def _of_keys(batch: _Batch, journal: JournalState, stored: DataFrame) -> tuple[DataFrame, DataFrame]:
    """
    Returns the earlier changes and the versions of the batch's keys, and of any key that a value may have come from or
    gone to.
    """
    key, earlier = journal.fitted.layout.key_struct(), journal.rows
    keys = batch.rows.select(key)
    if "moved" in journal.contents.kinds:
        marks = earlier.unionByName(batch.rows).filter("__kind IN ('moved', 'delete')")
        marks = marks.select(key, place_in_log(marks).alias("place"), "__kind")
        keys = keys.union(marks.join(marks.filter("__kind = 'moved'").select("place"), "place", "semi").select("key"))
    if "truncate" in journal.contents.kinds or journal.contents.has_early_changes:
        keys = keys.union(earlier.filter("__kind IN ('truncate', 'snapshot')").select(key).distinct())
    keys = keys.toDF("__key")
    keys = F.broadcast(keys) if batch.size < _MOST_BROADCAST_KEYS else keys
    earlier, stored = (
        rows.withColumn("__key", key).join(keys, "__key", "semi").drop("__key") for rows in (earlier, stored)
    )
    return earlier, stored


def _with_repeats_marked(earlier: DataFrame, given: DataFrame) -> DataFrame:
    """Pinned. A change `ties` with the one before it if only their values tell them apart, and either is new."""
    every = earlier.withColumn("is_new", F.lit(False)).union(given.withColumn("is_new", F.lit(True)))
    before = f"lag(struct(__at, __order, __kind, print, is_new)) OVER (PARTITION BY key ORDER BY {TURN}, is_new)"
    is_level = "__at <=> before.__at AND __order <=> before.__order AND __kind = before.__kind"
    marked = every.selectExpr("*", f"{before} AS before").selectExpr(
        "*",
        f"{is_level} AND print = before.print AS is_repeat",
        f"{is_level} AND print != before.print AND NOT {ENDS} AND (is_new OR before.is_new) AS ties",
    )
    return pinned_on_disk(marked.drop("before"))


def _steps(stored: DataFrame | None, pieces: DataFrame, layout: Layout) -> DataFrame:
    if stored is None:
        return pieces.selectExpr("key", "start AS active_from", "start AS active_to", "now AS step").limit(0)
    step = F.struct(F.col("content_hash").alias("hash"), layout.untracked_hash().alias("untracked"))
    return stored.select(layout.key_struct(), "active_from", "active_to", step.alias("step"))
