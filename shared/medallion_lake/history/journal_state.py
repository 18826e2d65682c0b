"""The earlier changes that a batch is to be merged with, by the kind of history and whether it is rebuilt."""

from dataclasses import dataclass, replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.changes.journal import FACTS, Contents, parts_of, read_journal
from medallion_lake.changes.seeds import IS_SEED, seeds_of, with_seeds_marked
from medallion_lake.errors import LakeError
from medallion_lake.history.kinds import HistoryKind, kind_after
from medallion_lake.history.plan import TableState
from medallion_lake.tables.columns import nullable
from medallion_lake.tables.entries import entries_in_effect
from medallion_lake.temporal.config import HistoryConfig
from medallion_lake.temporal.fitting import Fit, fit
from medallion_lake.temporal.grain import TIMESTAMP, text_at


@dataclass(frozen=True)
class JournalState:
    fitted: Fit
    contents: Contents
    rows: DataFrame
    """The changes and seeds that still count, with the columns that the table is to have and those of `FACTS`."""
    is_rewritten: bool
    """Whether the stored parts give way to one new part with all of the rows."""
    warning: str | None = None


def open_journal(
    state: TableState, given: DataFrame, config: HistoryConfig, rebuild_from: str | None, force: bool
) -> JournalState:
    """`given` and `config` are as `chosen` returns them. `rebuild_from` is empty for a rebuild of all changes."""
    if rebuild_from is None:
        return _continued(state, given, config)
    if rebuild_from:
        journal = _continued(state, given, config)
        kept = journal.rows.filter(f"{IS_SEED} OR __at < {TIMESTAMP.sql(rebuild_from)}")
        journal = replace(journal, rows=kept)
    else:
        journal = _without_changes(state, given, config, force)
    rewrites = [*journal.fitted.rewrites, f"rebuilt from {rebuild_from or 'its first change'}"]
    return replace(journal, fitted=replace(journal.fitted, rewrites=rewrites), is_rewritten=True)


def _without_changes(state: TableState, given: DataFrame, config: HistoryConfig, force: bool) -> JournalState:
    """A whole rebuild keeps what snapshots or an import gave, since no change can make that again."""
    noted = Contents(**(state.last and state.last.journal) or {})
    has_past = noted.is_seeded or noted.is_unverified or noted.is_lost or state.kind != HistoryKind.CHANGES
    if not (state.stored and has_past):
        return _empty(given, config)
    is_imported = any(entry.operation == "import" for entry in entries_in_effect(state.entries()))
    if force and state.kind == HistoryKind.SNAPSHOTS and not is_imported:
        return replace(_empty(given, config), warning="The history is now made from changes alone, not from snapshots.")
    try:
        journal = _continued(state, given, config, with_order=False)
        if not journal.contents.last_snapshot:
            raise LakeError("Its journal does not say which versions came before the changes.")
    except LakeError as error:
        if not force:
            raise LakeError(
                "The history may have begun before its changes did, and this rebuild cannot keep that part, so nothing "
                f"was written.\n  {error}\n  To lose that part, rebuild with --force."
            ) from None
        return replace(_empty(given, config), warning="The versions from before the first change were not kept.")
    contents = Contents(order=journal.contents.order, is_seeded=True, last_snapshot=journal.contents.last_snapshot)
    return replace(journal, contents=contents, rows=journal.rows.filter(IS_SEED))


def _empty(given: DataFrame, config: HistoryConfig) -> JournalState:
    fitted, contents = fit(given.drop(*FACTS), config), Contents()
    contents.take_order(given.schema["__order"].dataType)
    return JournalState(fitted, contents, given.limit(0).to(_schema(fitted, given)), is_rewritten=False)


def _continued(state: TableState, given: DataFrame, config: HistoryConfig, with_order: bool = True) -> JournalState:
    if not (state.stored and state.last):
        return _empty(given, config)
    state.require_same_key(config)
    fitted = fit(given.drop(*FACTS), config, state.stored)
    assert fitted.stored
    schema, contents = _schema(fitted, given), Contents(**state.last.journal or {})
    if not with_order:
        contents.order = []
    contents.take_order(schema["__order"].dataType)
    if state.kind != HistoryKind.CHANGES or contents.is_lost:
        # Versions that changes have made are no snapshots, and neither are the dates of their loads.
        dates = [] if contents.is_lost else state.dates
        contents = Contents(order=contents.order, is_seeded=True, last_snapshot=max(dates, default=""))
        return JournalState(fitted, contents, seeds_of(fitted.stored, fitted.layout, dates, schema), is_rewritten=True)

    parts = parts_of(given.sparkSession, state.path, contents.parts)
    is_format_2 = contents.is_seeded and contents.last_snapshot is None
    rows = read_journal(parts, state.stored, fitted, schema, with_order or is_format_2)
    if is_format_2:
        dates = _dates_before_changes(state)
        rows, contents.last_snapshot = with_seeds_marked(rows, dates), max(dates, default="")
        contents.has_early_changes = bool(dates)
    if contents.is_unverified:
        _survey(rows, contents)
    is_rewritten = bool(fitted.rewrites) or is_format_2 or contents.is_unverified
    return JournalState(fitted, contents, rows, is_rewritten)


def _schema(fitted: Fit, given: DataFrame) -> T.StructType:
    fields = [*fitted.layout.schema, *(given.schema[name] for name in FACTS)]
    return T.StructType([T.StructField(it.name, nullable(it.dataType)) for it in fields])


def _dates_before_changes(state: TableState) -> list[str]:
    """The list is empty if the load log no longer reaches back so far."""
    before = (it for it in entries_in_effect(state.entries()) if kind_after(it) != HistoryKind.CHANGES)
    return state.dates_by(next(before, None))


def _survey(rows: DataFrame, contents: Contents) -> None:
    """Fills in what the lost load log said of the journal."""
    last_snapshot = F.max(F.expr("if(__kind = 'snapshot', unix_millis(__at), NULL)"))
    kinds, lists, millis = rows.agg(F.collect_set("__kind"), F.collect_set("__lacks"), last_snapshot).collect()[0]
    contents.kinds = sorted(kinds)
    contents.lacking = sorted({name for names in lists for name in names} - {""})
    # A journal of format 2 may hold seeds that look like changes.
    contents.is_seeded, contents.last_snapshot = True, "" if millis is None else text_at(millis)
    contents.has_early_changes = millis is not None
