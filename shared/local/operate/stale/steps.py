"""Works out which snapshots upstream a date needs, and whether the code that would rebuild them may run."""

from collections.abc import Callable, Collection
from functools import cache
from typing import NamedTuple

from local.operate.plan_datasets import PlanDataset
from local.operate.stale.dates import Obstacle, changed_sources
from local.operate.stale.sources import SourceView
from medallion_lake.dates import date_after, date_as_of
from medallion_lake.tables.load_log_entries import Entry
from runtime.fingerprints.fingerprint import UNKNOWN_CODE, Fingerprint, changed_keys


class Step(NamedTuple):
    """A snapshot that a dataset upstream builds for its readers."""

    dataset: PlanDataset
    date: str
    is_recorded: bool
    """Whether the dataset records the date too, because its own load of the date is stale or missing."""


class Blocked(Exception):
    def __init__(self, reason: str, commands: list[str]) -> None:
        self.obstacle = Obstacle(reason, commands)


class _Target(NamedTuple):
    """The date that is being repaired."""

    dataset: PlanDataset
    date: str
    reference: Fingerprint | None
    """The code that the date may be computed with. If this is None, any code may run."""
    may_run_new_code: Collection[str]
    """The datasets that may run their current code in any case, because the user asked them to load this date."""


class StepPlanner:
    def __init__(self, view: SourceView, is_excluded: Callable[[PlanDataset, str], bool], checks_raw: bool) -> None:
        """`is_excluded` tells whether the command has just failed to load a dataset's date."""
        self.view = view
        self._is_excluded = is_excluded
        self._checks_raw = checks_raw
        self._raw_problems = cache(self._find_raw_problems)

    def plan(self, dataset: PlanDataset, date: str, may_run_new_code: Collection[str] = ()) -> set[Step]:
        """Returns the steps upstream that recompute the dataset's date. Raises `Blocked` if they may not run."""
        # A missed date must have the code of the date after it. Otherwise new code would reach into the past.
        reference = None
        if reference_date := date if date in dataset.loads.dates else date_after(dataset.loads.dates, date):
            load = dataset.loads.on(reference_date)
            reference = Fingerprint.of(load) if load else Fingerprint(rows="", code=UNKNOWN_CODE)
        target = _Target(dataset, date, reference, may_run_new_code)
        steps: set[Step] = set()
        self._build(dataset, date, target, steps)
        return steps

    def _build(self, dataset: PlanDataset, date: str, target: _Target, steps: set[Step]) -> None:
        """Adds the steps that let the dataset build its snapshot of the date."""
        if self._is_excluded(dataset, date):
            raise Blocked(
                f"this command has not been able to load {dataset.id}", [f"lake run {dataset.id} --date {date}"]
            )
        self._require_same_code(dataset, date, target)
        if dataset.spec["source"] and self._checks_raw:
            self._require_raw_files(dataset, date)
        moment = dataset.grain.read_time(date)
        if not dataset.spec["source"] and (source := self.view.find_source_without_snapshot(dataset, moment)):
            raise Blocked(f"{source.id} has no snapshot for {date}", [f"lake run {source.id} --date {date}"])
        for upstream in dict.fromkeys(dataset.inputs):
            if upstream.mode == "stream" and self.view.loads(upstream).dates[-1] > moment:
                raise Blocked(f"{upstream.id} is a stream, which cannot be read as of {date}", [])
            if upstream.is_replayable:
                self._supply(upstream, moment, target, steps)

    def _supply(self, dataset: PlanDataset, moment: str, target: _Target, steps: set[Step]) -> None:
        """Adds the steps that let a reader see a bronze or plain dataset as of the moment."""
        date = date_as_of(dataset.timeline(), moment)
        is_recorded = dataset.is_plain and not self._is_up_to_date(dataset, date, moment)
        if is_recorded:
            date = max(date or "", self.view.latest_source_date(dataset, moment)) or dataset.grain.truncate(target.date)
        assert date
        if date == dataset.held_date() and not (is_recorded or date in dataset.dates):
            return
        if dataset.is_plain and self.view.kept_load(dataset, moment) and self._causes(dataset, date):
            raise Blocked(f"it needs the rows that {dataset.id} had on {date}, and its sources no longer give them", [])
        step = Step(dataset, date, is_recorded)
        if step not in steps:
            steps.add(step)
            self._build(dataset, date, target, steps)

    def _is_up_to_date(self, plain: PlanDataset, date: str | None, moment: str) -> bool:
        """Returns whether the plain table's load of the date, stored or planned, has what its sources show by then."""
        if not date:
            return False
        if date in plain.dates:
            return not changed_keys(
                self.view.wanted(plain, plain.grain.read_time(date)), self.view.wanted(plain, moment)
            )
        if self.view.kept_load(plain, moment):
            return True
        load = plain.loads.on(date)
        if not (load and Fingerprint.of(load).is_complete) and date < self.view.latest_source_date(plain, moment):
            return False
        return not (load and changed_sources(plain, self.view, load, moment))

    def _causes(self, dataset: PlanDataset, date: str) -> list[str]:
        """Returns the sources that have changed since the dataset loaded the date."""
        load = dataset.loads.on(date)
        return changed_sources(dataset, self.view, load, dataset.grain.read_time(date)) if load else []

    def _require_same_code(self, dataset: PlanDataset, date: str, target: _Target) -> None:
        """The code must be the one with which the dataset loaded this date, or the target loaded its own date."""
        load = dataset.loads.on(date) if date in dataset.loads.dates else None
        own_code = Fingerprint.of(load).code if load else None
        if dataset.id in target.may_run_new_code or own_code == dataset.code:
            return
        target_code: str | None = dataset.code
        if target.reference and dataset is target.dataset:
            target_code = target.reference.code
        elif target.reference:
            target_code = target.reference.upstream_code.get(dataset.id)
        if target_code == dataset.code and not _has_undone_code(dataset, date, load):
            return
        reason = f"the code of {dataset.id} has changed since"
        if UNKNOWN_CODE in (own_code, target_code):
            reason = f"an earlier release loaded {dataset.id}, and did not record its code"
        if target.dataset.can_rebuild(target.date):
            raise Blocked(
                reason, target.dataset.reload_commands(target.date, self._causes(target.dataset, target.date))
            )
        raise Blocked(reason, dataset.reload_commands(date))

    def _require_raw_files(self, bronze: PlanDataset, date: str) -> None:
        if problem := self._raw_problems(bronze).get(date):
            raise Blocked(problem, [f"lake run {bronze.id} --date {date} --source {bronze.id}=<the original file>"])

    @staticmethod
    def _find_raw_problems(bronze: PlanDataset) -> dict[str, str]:
        files = {date: load.source_file or "" for date, load in bronze.loads_by_date.items()}
        problems = bronze.find_raw_problems(set(files.values()))
        lost = {date: f"the load log of {bronze.id} does not name its files for {date}" for date in bronze.loaded_dates}
        described = {date: problems[file].describe(bronze.id, date) for date, file in files.items() if file in problems}
        return {date: text for date, text in lost.items() if date not in files} | described


def _has_undone_code(dataset: PlanDataset, date: str, load: Entry | None) -> bool:
    """Returns whether a restore has taken the dataset's date back from the current code to other code."""
    return any(
        load and undone.run_date == date and undone.loaded_at > load.loaded_at
        for undone in dataset.loads.undone
        if Fingerprint.of(undone).code == dataset.code
    )
