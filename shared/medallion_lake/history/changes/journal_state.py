"""Prepares the earlier changes that a batch is merged with. They depend on the kind of history and on any rebuild."""

from dataclasses import dataclass, replace
from itertools import takewhile

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.history.changes.journal import JOURNAL_COLUMNS, JournalSummary, read_journal
from medallion_lake.history.changes.seeds import IS_SEED, mark_format_2_seeds, seeds_from_versions
from medallion_lake.history.config import HistoryConfig
from medallion_lake.history.grain import TIMESTAMP, format_millis
from medallion_lake.history.kinds import HistoryKind, kind_after
from medallion_lake.history.plan import TableState
from medallion_lake.history.schema_evolution import SchemaPlan, plan_schema
from medallion_lake.tables.columns import as_nullable
from medallion_lake.tables.load_log_entries import RECOVERY, entries_in_effect
from medallion_lake.tables.side_files import journal_parts

_CHANGES_ONLY = "lake rebuild --changes-only (changes_only=True in Python)"


@dataclass(frozen=True)
class RebuildOptions:
    start: str
    """The moment from which the earlier changes are discarded. An empty string discards all of them."""
    changes_only: bool
    """Whether the versions that came from snapshots or an import are discarded too."""


@dataclass(frozen=True)
class JournalState:
    schema_plan: SchemaPlan
    contents: JournalSummary
    rows: DataFrame
    """The changes and seeds that still apply, with the table's new columns and the journal's own columns."""
    is_rewritten: bool
    """Whether the stored parts are replaced by one new part that has all of the rows."""
    is_migrated: bool = False
    """Whether the journal was in format 2, in which a change could outlast a later snapshot."""
    warning: str | None = None


def open_journal(
    state: TableState, incoming: DataFrame, config: HistoryConfig, rebuild: RebuildOptions | None, force: bool
) -> JournalState:
    """Returns the journal to merge the batch with. `incoming` and `config` must come from `select_columns`."""
    if not rebuild:
        return _stored_journal(state, incoming, config)
    if rebuild.start:
        journal = _stored_journal(state, incoming, config)
        # Seeds that replace a lost journal are treated as ordinary changes.
        is_past = IS_SEED if journal.contents.last_snapshot else "false"
        journal = replace(journal, rows=journal.rows.filter(f"{is_past} OR __at < {TIMESTAMP.sql(rebuild.start)}"))
    elif rebuild.changes_only:
        journal = _empty_journal(incoming, config)
    else:
        journal = _seeds_only(state, incoming, config, force)
    last_snapshot = journal.contents.last_snapshot
    warning = journal.warning
    if last_snapshot and last_snapshot >= rebuild.start:
        warning = (
            f"The versions that came from snapshots or an import, up to {last_snapshot}, were kept unchanged. The "
            f"current transform was not applied to them. To drop them, use {_CHANGES_ONLY}."
        )
    schema_plan = replace(
        journal.schema_plan,
        rewrites=[*journal.schema_plan.rewrites, f"rebuilt from {rebuild.start or 'its first change'}"],
    )
    return replace(journal, schema_plan=schema_plan, is_rewritten=True, is_migrated=False, warning=warning)


def _seeds_only(state: TableState, incoming: DataFrame, config: HistoryConfig, force: bool) -> JournalState:
    """Returns the journal for a full rebuild. It keeps the seeds, because the changes cannot reproduce them."""
    if not (state.stored and state.last):
        return _empty_journal(incoming, config)
    stored = JournalSummary(**state.last.journal or {})
    if state.kind == HistoryKind.CHANGES and not (stored.is_seeded or stored.is_unverified or stored.is_lost):
        return _empty_journal(incoming, config)
    try:
        journal = _stored_journal(state, incoming, config, with_order=False)
        if stored.is_unverified or not journal.contents.last_snapshot:
            raise LakeError("The journal does not record which versions came before the changes.")
    except LakeError as error:
        # If the load log was ever lost, a rebuild needs `force` anyway, so `force` does not imply dropping versions.
        if force and all(entry.operation != RECOVERY for entry in entries_in_effect(state.entries())):
            return replace(
                _empty_journal(incoming, config), warning="The versions from before the first change were dropped."
            )
        raise LakeError(
            "The history may have versions from before its first change, and this rebuild cannot keep them, so nothing "
            f"was written.\n  {error}\n  To drop those versions, use {_CHANGES_ONLY}."
        ) from None
    contents = JournalSummary(
        order=journal.contents.order, is_seeded=True, last_snapshot=journal.contents.last_snapshot
    )
    return replace(journal, contents=contents, rows=journal.rows.filter(IS_SEED))


def _empty_journal(incoming: DataFrame, config: HistoryConfig) -> JournalState:
    schema_plan = plan_schema(incoming.drop(*JOURNAL_COLUMNS), config)
    contents = JournalSummary()
    contents.update_order(incoming.schema["__order"].dataType)
    return JournalState(
        schema_plan, contents, incoming.limit(0).to(_journal_struct_type(schema_plan, incoming)), is_rewritten=False
    )


def _stored_journal(
    state: TableState, incoming: DataFrame, config: HistoryConfig, with_order: bool = True
) -> JournalState:
    if not (state.stored and state.last):
        return _empty_journal(incoming, config)
    state.require_same_key(config)
    schema_plan = plan_schema(incoming.drop(*JOURNAL_COLUMNS), config, state.stored)
    assert schema_plan.stored
    struct_type = _journal_struct_type(schema_plan, incoming)
    contents = JournalSummary(**state.last.journal or {})
    if not with_order:
        contents.order = []
    contents.update_order(struct_type["__order"].dataType)
    if state.kind != HistoryKind.CHANGES or contents.is_lost:
        # If the journal is lost, the versions came from changes, so the dates of their loads are not snapshot dates.
        dates = [] if contents.is_lost else state.dates
        contents = JournalSummary(order=contents.order, is_seeded=True, last_snapshot=max(dates, default=""))
        return JournalState(
            schema_plan,
            contents,
            seeds_from_versions(schema_plan.stored, schema_plan.schema, dates, struct_type),
            is_rewritten=True,
        )

    parts = journal_parts(incoming.sparkSession, state.path, contents.parts)
    is_format_2 = contents.is_seeded and contents.last_snapshot is None
    rows = read_journal(parts, state.stored, schema_plan, struct_type, with_order or is_format_2)
    if is_format_2:
        dates = _dates_before_changes(state)
        rows = mark_format_2_seeds(rows, dates)
        contents.last_snapshot = max(dates, default="")
        contents.has_early_changes = bool(dates)
    if contents.is_unverified:
        _infer_contents(rows, contents)
    is_rewritten = bool(schema_plan.rewrites) or is_format_2 or contents.is_unverified
    return JournalState(schema_plan, contents, rows, is_rewritten, is_migrated=is_format_2)


def _journal_struct_type(schema_plan: SchemaPlan, incoming: DataFrame) -> T.StructType:
    fields = [*schema_plan.schema.struct_type, *(incoming.schema[name] for name in JOURNAL_COLUMNS)]
    return T.StructType([T.StructField(field.name, as_nullable(field.dataType)) for field in fields])


def _dates_before_changes(state: TableState) -> list[str]:
    """Returns the dates of the seeds in a format 2 journal, or an empty list if the load log does not have them."""
    replayed: set[str] = set()
    for entry in entries_in_effect(state.entries()):
        if kind_after(entry) != HistoryKind.CHANGES:
            # A rebuild in format 2 dropped the seeds from its first date on, and read those dates' files as changes.
            return list(takewhile(lambda date: date not in replayed, state.dates_as_of(entry)))
        replayed.update(entry.snapshots)
    return []


def _infer_contents(rows: DataFrame, contents: JournalSummary) -> None:
    """Fills in `contents` from the journal's rows, after the load log that recorded it was lost."""
    last_snapshot = F.max(F.expr("if(__kind = 'snapshot', unix_millis(__at), NULL)"))
    summary = rows.agg(F.collect_set("__kind"), F.collect_set("__lacks"), last_snapshot)
    kinds, missing_lists, millis = summary.collect()[0]
    contents.kinds = sorted(kinds)
    contents.lacking = sorted({name for names in missing_lists for name in names} - {""})
    # A journal of format 2 may hold seeds that look like changes.
    contents.is_seeded = True
    contents.last_snapshot = "" if millis is None else format_millis(millis)
    contents.has_early_changes = millis is not None
