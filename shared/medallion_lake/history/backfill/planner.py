"""Plans many dated snapshots as one commit, which leaves the history that loading them in date order would."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.dates import is_time
from medallion_lake.errors import LakeError
from medallion_lake.history.backfill.intervals import Batch, Runs, runs_of
from medallion_lake.history.backfill.merge_intervals import Splice, splice
from medallion_lake.history.config import HistoryConfig
from medallion_lake.history.invariants import faults
from medallion_lake.history.period import Period
from medallion_lake.history.plan import Plan, TableState
from medallion_lake.history.results import BackfillResult
from medallion_lake.history.schema import DATE, dated
from medallion_lake.history.schema_evolution import Fit, chosen, fit
from medallion_lake.history.snapshot import guards
from medallion_lake.history.snapshot.diff import compare
from medallion_lake.tables.load_log_entries import Entry, standing_loads
from medallion_lake.tables.type_widening import joined_columns


@dataclass
class Backfill:
    state: TableState
    config: HistoryConfig
    force: bool
    refuse: Callable[[str, LakeError], None]
    """Is told of a date that cannot be loaded. If it returns, the others are loaded without it."""
    rebuild_from: str | None
    """In a rebuild, the moment from which nothing that the table has counts. It is empty for the whole history."""
    _refused: set[str] = field(default_factory=set)

    def plan(self, given: Sequence[Batch], load: Entry) -> tuple[Plan | None, BackfillResult]:
        """The entry's `snapshots` has every date. There is no plan if the table is to stay as it is."""
        all_dates = sorted(date for batch in given for date in batch.dates)
        batches, config = self._chosen(given)
        if not batches:
            return None, BackfillResult()
        rebuilds, loaded = self.rebuild_from is not None, self.state.dates
        if rebuilds:
            loaded = self._kept_dates(all_dates)
        else:
            self.state.require_same_key(config)
            self.state.require_known_order(all_dates, config)
        runs: Runs | None = None
        # Each date is judged against the one before, so a refusal begins it again. The snapshots are not read again.
        while batches := [replace(it, dates=left) for it in batches if (left := sorted({*it.dates} - self._refused))]:
            refused, dates = len(self._refused), sorted(date for batch in batches for date in batch.dates)
            fitted = self._fit(batches, config, loaded)
            if not fitted:
                continue
            if not runs or runs.layout != fitted.layout:
                runs = runs_of(batches, fitted.layout)
            self._refuse_conflicts(batches, runs)
            if len(self._refused) > refused:
                continue
            period = replace(Period.starting(config.time_grain, dates[-1], loaded), first=dates[0])
            period = replace(period, is_newest=loaded[-1:] < dates[:1] and not rebuilds)
            spliced = splice(runs, dates, fitted.stored and fitted.stored.filter(period.with_neighbours()), loaded)
            warnings = self._judge(spliced, batches, fitted, loaded)
            if len(self._refused) == refused:
                result = BackfillResult(counts=spliced.counts, warnings=warnings, rewrites=fitted.rewrites)
                return self._plan(spliced, fitted, period, load, loaded), result
        return None, BackfillResult()

    def _kept_dates(self, given: list[str]) -> list[str]:
        """Returns the loaded dates that a rebuild leaves alone, and refuses one that would drop any other."""
        first = min(self.rebuild_from or "", given[0])
        grain, dates, days = self.config.time_grain, set(given), {date[:10] for date in given}
        # At timestamp grain, a day that was loaded at day grain comes back as the times of its snapshots.
        dropped = [
            date
            for date in self.state.dates
            if date >= first and grain.of(date) not in dates and (is_time(date) or date not in days)
        ]
        if dropped:
            raise LakeError(
                f"The rebuild lacks {len(dropped):,} of the history's dates, the last of them {dropped[-1]}, so "
                "nothing was written. Give those snapshots too, or rebuild from a later date."
            )
        return [date for date in self.state.dates if date < given[0]] if first else []

    @contextmanager
    def _about(self, *dates: str) -> Iterator[None]:
        try:
            yield
        except LakeError as error:
            if self.rebuild_from is not None:
                # A rebuild never drops a date.
                raise LakeError(f"{dates[0]}: {error}\n  No date was written.") from error
            for date in dates:
                self._refused.add(date)
                self.refuse(date, error)

    def _chosen(self, given: Sequence[Batch]) -> tuple[list[Batch], HistoryConfig]:
        batches, config = [], self.config
        for batch in sorted(given, key=lambda batch: batch.dates):
            with self._about(*batch.dates):
                rows, config = chosen(batch.rows, self.config, [DATE])
                batches.append(Batch(batch.dates, rows))
        return batches, config

    def _fit(self, batches: list[Batch], config: HistoryConfig, loaded: list[str]) -> Fit | None:
        """Fits the table to the columns of all the snapshots. Returns None if a snapshot's own columns were refused."""
        is_replaced = self.rebuild_from is not None and not loaded
        table, refused = None if is_replaced else self.state.stored, len(self._refused)
        kinds, fitting = T.StructType(), set[str]()
        for batch in batches:
            rows = batch.rows.drop(DATE)
            with self._about(*batch.dates):
                if rows.schema.simpleString() not in fitting:
                    fit(rows, replace(config, untracked_columns=[]), table)
                    kinds = joined_columns(kinds, rows.schema)
                    fitting.add(rows.schema.simpleString())
        if len(self._refused) > refused:
            return None
        every = batches[0].rows.sparkSession.range(0).select(F.lit(0)).to(kinds)
        fitted = fit(every, config, table, max(loaded, default=None))
        return fitted if self.rebuild_from is None else self._kept(fitted, batches[0].dates[0])

    def _kept(self, fitted: Fit, first: str) -> Fit:
        """Returns what a rebuild leaves of the table."""
        fitted = replace(fitted, rewrites=[*fitted.rewrites, f"rebuilt from {first}"])
        if not (fitted.stored and self.state.last):
            return fitted
        layout = fitted.layout
        last = F.expr(layout.grain.sql(layout.grain.of(first, -1)))
        ends = {"active_to": F.least("active_to", last), "status": F.lit("historical")}
        stored = fitted.stored.filter(F.col("active_from") <= last).withColumns(ends)
        old_key = {self.config.renames.last(it).lower() for it in self.state.last.business_key or []}
        if old_key != {it.name.lower() for it in layout.key}:
            stored = layout.with_ids(stored)
            if found := [it for it in faults(stored, layout) if it["rule"] == "ranges that overlap"]:
                raise LakeError(
                    f"The new key does not tell apart the versions before {first}, such as those of "
                    f"{found[0]['examples'][0]}, so nothing was written. Rebuild it without --from, or add a column to "
                    "business_key."
                )
        return replace(fitted, stored=stored)

    def _refuse_conflicts(self, batches: list[Batch], runs: Runs) -> None:
        """In the words of a single load."""
        for batch in batches:
            for date in sorted(runs.conflicting.intersection(batch.dates)):
                snapshot = batch.rows.filter(dated([date])).to(runs.layout.schema)
                diff = compare(snapshot, None, runs.layout, Period.starting(runs.layout.grain, date, []), 0, None)
                assert diff and diff.conflicting
                with self._about(date):
                    guards.require_unique_keys(diff, runs.layout)

    def _judge(self, spliced: Splice, batches: list[Batch], fitted: Fit, loaded: list[str]) -> dict[str, list[str]]:
        """Each date's warnings, up to the first that is refused."""
        columns = {date: {*map(str.lower, names)} for it in batches for names in [it.rows.columns] for date in it.dates}
        names, warnings = fitted.layout.schema.names, {}
        known = {name for name in names if name not in fitted.added}
        for date in spliced.given:
            own = {name for name in names if name.lower() in columns[date]}
            # Those of earlier snapshots count as the table's.
            shown = replace(fitted, added=sorted(own - known), absent=sorted(known - own))
            with self._about(date):
                pairs, is_late = partial(spliced.pairs, date), date < max(loaded, default="")
                warnings[date] = guards.judge(spliced.counts[date], pairs, shown, is_late, self.config, self.force)
            if date in self._refused:
                break
            known |= own
        return warnings

    def _plan(self, spliced: Splice, fitted: Fit, period: Period, load: Entry, loaded: list[str]) -> Plan | None:
        edits, has_edits = spliced.edits()
        snapshots: dict[str, dict[str, Any]] = {
            date: load.snapshots[date] | {"counts": counts.recorded(fitted.layout)}
            for date, counts in spliced.counts.items()
        }
        if not (has_edits or fitted.added or fitted.rewrites):
            # Another file with the same rows is still recorded, since a rebuild is to read that one.
            files = {it.run_date: it.source_file for it in standing_loads(self.state.entries(), snapshots)}
            if files == {date: it["source_file"] for date, it in snapshots.items()}:
                return None
        last = snapshots[spliced.given[-1]]
        load = replace(
            load,
            run_date=spliced.given[-1],
            source_file=last["source_file"],
            counts=last["counts"],
            snapshots=snapshots,
        )
        dates = None if self.rebuild_from is None else [*loaded, *spliced.given]
        return Plan(fitted, edits, has_edits, period.with_neighbours("__old."), load, dates)
