"""Plans one batch of changes. Only the keys that the batch affects are recomputed."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError, format_count
from medallion_lake.history.changes import guards, key_lookup
from medallion_lake.history.changes.counts import COUNTED_KINDS, classify_keys, example_keys, summarize_edits
from medallion_lake.history.changes.guards import Reread
from medallion_lake.history.changes.journal import JOURNAL_COLUMNS, JournalSummary
from medallion_lake.history.changes.journal_state import JournalState, RebuildOptions, open_journal
from medallion_lake.history.changes.ordering.feed_order import log_coordinates
from medallion_lake.history.changes.placeholder_keys import check_deleted_keys
from medallion_lake.history.changes.rows import ChangeRows
from medallion_lake.history.changes.seeds import IS_SEED
from medallion_lake.history.changes.timeline import (
    CHANGE_ORDER,
    REMOVES_KEY,
    compute_states,
    order_changes,
    pack_changes,
)
from medallion_lake.history.config import HistoryConfig
from medallion_lake.history.edits_from_states import edits_from_states, versions_from_states
from medallion_lake.history.grain import TIMESTAMP, millis_of
from medallion_lake.history.kinds import HistoryKind
from medallion_lake.history.plan import Plan, TableState
from medallion_lake.history.results import LoadResult
from medallion_lake.history.schema import HistorySchema
from medallion_lake.history.schema_evolution import plan_schema, select_columns
from medallion_lake.session import pinned_on_disk, with_settings
from medallion_lake.tables.columns import quote_name
from medallion_lake.tables.load_log_entries import Entry, entries_in_effect
from medallion_lake.tables.parts import size_in_name
from medallion_lake.tables.side_files import journal_parts

_MAX_BROADCAST_KEYS = 500_000


@dataclass(frozen=True)
class ChangesPlanner:
    state: TableState
    changes: ChangeRows
    load: Entry
    rebuild: RebuildOptions | None
    reread: Reread
    force: bool
    examples: bool

    def plan(self) -> tuple[Plan, LoadResult]:
        config = replace(self.changes.config, business_columns=self.changes.business_columns())
        incoming, config = select_columns(
            self.changes.with_journal_columns(self.load.run_date), config, JOURNAL_COLUMNS
        )
        journal = open_journal(self.state, incoming, config, self.rebuild, self.force)
        schema_plan = journal.schema_plan
        schema = schema_plan.schema
        contents = journal.contents
        if contents.is_unverified:
            self._verify_journal(journal)
        incoming = incoming.to(journal.rows.schema)
        if self.rebuild and self.rebuild.start:
            incoming = incoming.filter(f"__at >= {TIMESTAMP.sql(self.rebuild.start)} OR __at IS NULL")
        batch = _summarize_batch(pinned_on_disk(incoming), contents, schema, config)
        earlier = journal.rows
        stored = schema_plan.stored
        if self.reread != Reread.NO and self.state.kind == HistoryKind.CHANGES and not self.rebuild:
            guards.require_same_past(
                pack_changes(earlier, schema), pack_changes(batch.rows, schema), schema, self.reread
            )
        feed = self.changes.ordering_feed
        warnings: list[str] = []
        if self.changes.feed == "debezium" and "delete" in batch.kinds:
            warnings += check_deleted_keys(
                pack_changes(earlier, schema), pack_changes(batch.rows, schema), schema, self.force
            )
        if stored and not (journal.is_rewritten or "truncate" in batch.kinds):
            earlier, stored = _filter_to_batch_keys(batch, journal, stored)

        with with_settings(incoming.sparkSession, key_lookup.SETTINGS):
            all_changes = _flag_duplicates(pack_changes(earlier, schema), pack_changes(batch.rows, schema))
        is_journaled = F.expr("NOT is_duplicate" if journal.is_rewritten else "NOT is_duplicate AND is_new")
        ordered = order_changes(all_changes.filter("NOT is_duplicate"), contents, feed)
        if feed == "debezium":
            ordered = pinned_on_disk(ordered)
            warnings += guards.order_warnings(ordered.filter("is_uncertain AND is_new"), schema)
        journaled_rows, batch_warnings = self._check_batch(all_changes, is_journaled, journal)
        warnings += batch_warnings
        states = compute_states(ordered, schema, contents)
        rows = edits_from_states(states, _stored_states(stored, states, schema), schema.grain)
        rows = pinned_on_disk(rows.withColumn("row", F.col("new_state.row")).drop("new_state"))
        keys = classify_keys(rows, all_changes.filter("is_new AND __kind != 'truncate'"), schema)
        counts, edits, merge_filter = summarize_edits(keys, rows, table_exists=bool(stored))
        schema_changed = bool(schema_plan.added or schema_plan.rewrites)
        result = LoadResult(
            **{kind: counts[kind] for kind in COUNTED_KINDS},
            unchanged=counts["unchanged"] + counts["refreshed"],
            schema_changed=schema_changed,
            examples=example_keys(keys, schema) if self.examples else [],
            rewrites=schema_plan.rewrites,
            warnings=warnings + (self.changes.excluded_column_warnings() if schema_changed else []),
        )

        def write_journal(entry: Entry) -> Entry:
            parts = journal_parts(rows.sparkSession, self.state.path, [] if journal.is_rewritten else contents.parts)
            if journaled_rows:
                new_rows = all_changes.filter(is_journaled).select("row.*", *JOURNAL_COLUMNS).to(journal.rows.schema)
                parts.add(new_rows, journaled_rows, sort_by=key_lookup.lookup_column(schema))
            new_contents = replace(contents, parts=parts.names, is_unverified=False)
            return replace(
                entry, journal=new_contents.to_dict(), format=3 if new_contents.needs_format_3 else entry.format
            )

        load = replace(self.load, counts=result.recorded(schema))
        if load.snapshots:
            last_snapshot = load.snapshots[load.run_date] | {"counts": load.counts}
            load = replace(load, snapshots=load.snapshots | {load.run_date: last_snapshot})
        has_edits = bool(result.touched)
        return Plan(schema_plan, edits, has_edits, merge_filter, load, write_side_files=write_journal), result

    def _check_batch(
        self, all_changes: DataFrame, is_journaled: Column, journal: JournalState
    ) -> tuple[int, list[str]]:
        """Runs the guards on the batch. Returns the number of rows to write to the journal, and the warnings."""
        schema = journal.schema_plan.schema
        last_snapshot = journal.contents.last_snapshot
        is_received = F.expr("is_new AND NOT is_duplicate")
        is_future = is_received & F.expr(guards.is_future(schema))
        is_restated = F.expr(f"NOT is_duplicate AND NOT {IS_SEED}") if journal.is_migrated else is_received
        is_early = is_restated & F.expr(f"__at < {TIMESTAMP.sql(last_snapshot)}")
        conditions = (is_journaled, F.col("is_tied"), is_future, is_early)
        totals = all_changes.agg(*map(F.count_if, conditions)).collect()[0]
        journaled_rows, tied_count, future_count, early_count = totals
        warnings = [journal.warning] if journal.warning else []
        if tied_count:
            if self._repeats_a_file():
                guards.require_same_values(all_changes.filter("NOT is_new"), all_changes.filter("is_new"), schema)
            warnings.append(guards.tie_warning(all_changes.filter("is_tied"), tied_count, schema))
        if future_count and self.changes.time:
            warnings.append(guards.future_warning(all_changes.filter(is_future), schema))
        if early_count and last_snapshot:
            warnings.append(guards.early_warning(all_changes.filter(is_early), early_count, last_snapshot, schema))
        return journaled_rows, warnings

    def _repeats_a_file(self) -> bool:
        """
        Returns whether one of the batch's source files was loaded before.

        A stream is exempt, because all of its batches have the same source file.
        """
        if self.load.position or self.rebuild:
            return False
        files = {load.source_file for load in self.load.split_by_date()} - {None}
        return any(
            load.source_file in files
            for entry in entries_in_effect(self.state.entries())
            for load in entry.split_by_date()
        )

    def _verify_journal(self, journal: JournalState) -> None:
        """Refuses a journal whose load log was lost, unless the journal reproduces the stored versions exactly."""
        schema = journal.schema_plan.schema
        ordered = order_changes(pack_changes(journal.rows, schema), journal.contents, self.changes.ordering_feed)
        states = compute_states(ordered, schema, journal.contents)
        stored = _stored_states(journal.schema_plan.stored, states, schema)
        if not edits_from_states(states, stored, schema.grain).isEmpty():
            raise LakeError(
                f"The files in {self.state.path}/_journal do not match the table's versions, and without the _loads "
                "folder it is not known which files are valid. Nothing was written. Restore _loads from a backup, or "
                "run lake rebuild --force --changes-only to recreate the history. To continue from the table's rows "
                "alone, delete _journal and load with --force."
            )


def versions_from_changes(changes: DataFrame, config: HistoryConfig, feed: str | None) -> DataFrame:
    """Returns the versions that the changes produce, without a table. The input must come from `select_columns`."""
    schema = plan_schema(changes.drop(*JOURNAL_COLUMNS), config).schema
    contents = JournalSummary()
    all_changes = pack_changes(_summarize_batch(changes, contents, schema, config, needs_keys=False).rows, schema)
    status = f"if(active_to = {schema.grain.open_end}, 'current', 'historical') AS status"
    states = compute_states(order_changes(all_changes, contents, feed), schema, contents)
    versions = versions_from_states(states, schema.grain)
    return versions.selectExpr("new_state.row.*", "active_from", "active_to", status)


class _BatchSummary(NamedTuple):
    rows: DataFrame
    """The changes. `__lacks` lists columns by their original names, which a rename does not change."""
    size: int
    kinds: list[str]


def _summarize_batch(
    incoming: DataFrame, contents: JournalSummary, schema: HistorySchema, config: HistoryConfig, needs_keys: bool = True
) -> _BatchSummary:
    """Records in `contents` what the batch adds to the journal, and refuses changes that have no time or no key."""
    lacks_key = " OR ".join(f"{quote_name(field.name)} IS NULL" for field in schema.key) if needs_keys else "false"
    count, kinds, missing_lists, earliest, invalid = incoming.agg(
        F.count("*"),
        F.collect_set("__kind"),
        F.collect_set("__lacks"),
        F.min(F.unix_millis("__at")),
        F.count_if(F.expr(f"__at IS NULL OR (__kind != 'truncate' AND ({lacks_key}))")),
    ).collect()[0]
    if invalid:
        raise LakeError(
            f"{format_count(invalid, 'change')} {'has' if invalid == 1 else 'have'} no time, or NULL in the key, so "
            "nothing was written. Correct those rows, or filter them out."
        )
    values = {field.name.lower() for field in schema.values}
    latest_names = {name: config.renames.latest_name(name).lower() for names in missing_lists for name in names}
    original_names = {
        name: schema.flags.original_name(latest).lower() for name, latest in latest_names.items() if latest in values
    }
    contents.kinds = sorted({*contents.kinds, *kinds})
    contents.lacking = sorted({*contents.lacking, *original_names.values()})
    if count and contents.last_snapshot and earliest < millis_of(contents.last_snapshot):
        contents.has_early_changes = True
    if latest_names:
        name_map = F.create_map(
            *(F.lit(text) for name in latest_names for text in (name, original_names.get(name, "")))
        )
        incoming = incoming.withColumn("__lacks", F.transform("__lacks", lambda name: name_map[name]))
    return _BatchSummary(incoming, count, kinds)


def _filter_to_batch_keys(
    batch: _BatchSummary, journal: JournalState, stored: DataFrame
) -> tuple[DataFrame, DataFrame]:
    """
    Returns the earlier changes and the stored versions of the batch's keys.

    Keys that take part in a key change are included too, because a row's values may carry over from one key to another.
    """
    key = journal.schema_plan.schema.key_struct()
    earlier = journal.rows
    keys = batch.rows.select(key)
    has_related_keys = {"moved", "truncate"}.intersection(journal.contents.kinds) or journal.contents.has_early_changes
    if "moved" in journal.contents.kinds:
        events = earlier.unionByName(batch.rows).filter("__kind IN ('moved', 'delete')")
        events = events.select(key, log_coordinates(events).alias("coordinates"), "__kind")
        moves = events.filter("__kind = 'moved'").select("coordinates")
        keys = keys.union(events.join(moves, "coordinates", "semi").select("key"))
    if "truncate" in journal.contents.kinds or journal.contents.has_early_changes:
        keys = keys.union(earlier.filter("__kind IN ('truncate', 'snapshot')").select(key).distinct())
    if not has_related_keys and (name := _column_to_look_up(batch, journal)):
        earlier = earlier.filter(key_lookup.filter_for_keys(batch.rows, name))
    keys = keys.toDF("__key")
    if batch.size < _MAX_BROADCAST_KEYS:
        keys = F.broadcast(keys)
    earlier, stored = (
        rows.withColumn("__key", key).join(keys, "__key", "semi").drop("__key") for rows in (earlier, stored)
    )
    return earlier, stored


def _column_to_look_up(batch: _BatchSummary, journal: JournalState) -> str | None:
    journal_rows = sum(map(size_in_name, journal.contents.parts))
    is_worthwhile = batch.size <= key_lookup.MAX_BATCH_ROWS and journal_rows >= key_lookup.MIN_JOURNAL_ROWS
    return key_lookup.lookup_column(journal.schema_plan.schema) if is_worthwhile else None


def _flag_duplicates(earlier: DataFrame, incoming: DataFrame) -> DataFrame:
    """
    Returns the earlier and the incoming changes together, materialized, with three flags.

    - `is_new`: the change is in the incoming batch.
    - `is_duplicate`: the change is identical to the previous change.
    - `is_tied`: the change differs from the previous change only in its values, and at least one of the two is new.
      Changes that remove the key are never tied.
    """
    all_changes = earlier.withColumn("is_new", F.lit(False)).union(incoming.withColumn("is_new", F.lit(True)))
    window = f"OVER (PARTITION BY key ORDER BY {CHANGE_ORDER}, is_new)"
    before = f"lag(struct(__at, __order, __kind, fingerprint, is_new)) {window}"
    is_same_position = "__at <=> before.__at AND __order <=> before.__order AND __kind = before.__kind"
    flagged = all_changes.selectExpr("*", f"{before} AS before").selectExpr(
        "*",
        f"{is_same_position} AND fingerprint = before.fingerprint AS is_duplicate",
        f"{is_same_position} AND fingerprint != before.fingerprint AND NOT {REMOVES_KEY} "
        "AND (is_new OR before.is_new) AS is_tied",
    )
    return pinned_on_disk(flagged.drop("before"))


def _stored_states(stored: DataFrame | None, states: DataFrame, schema: HistorySchema) -> DataFrame:
    """Returns the stored versions in the form that `edits_from_states` expects."""
    if stored is None:
        return states.selectExpr("key", "start AS active_from", "start AS active_to", "new_state AS state").limit(0)
    state = F.struct(F.col("content_hash").alias("hash"), schema.untracked_hash().alias("untracked"))
    return stored.select(schema.key_struct(), "active_from", "active_to", state.alias("state"))
