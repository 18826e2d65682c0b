"""Plans a repair, which recomputes the stale dates, and describes the stale tables for `lake status`."""

from dataclasses import replace

from local.operate.plan_datasets import PlanDataset, open_datasets
from local.operate.stale.dates import Obstacle, StaleDate, find_stale_dates
from local.operate.stale.sources import SourceView
from local.operate.stale.steps import Blocked, Step, StepPlanner
from local.operate.stale.upserts import reapply_files
from local.operate.stored_json import Json
from local.query.duckdb_connection import Connection


def repair(
    connection: Connection,
    warehouse: str,
    specs: list[Json],
    targets: list[str],
    requested: dict[str, list[str]] | None = None,
    excluded: dict[str, list[str]] | None = None,
    excluded_from: dict[str, str] | None = None,
    only_requested: bool = False,
    is_dry_run: bool = False,
) -> Json:
    """
    Returns each job's part of the plan, and a description of each stale target.

    `targets` are the datasets to repair, and `specs` must include everything upstream of them. `RepairRequest` in
    lib/cli/repair/plan.ts describes the other arguments.
    """
    datasets = open_datasets(connection, warehouse, specs)

    def is_excluded(dataset: PlanDataset, date: str) -> bool:
        first = (excluded_from or {}).get(dataset.id)
        return date in (excluded or {}).get(dataset.id, []) or bool(first and date >= dataset.grain.truncate(first))

    # The copy that a dry run writes to lacks the older raw files, so its jobs look for them in the real warehouse.
    steps = StepPlanner(SourceView(), is_excluded, checks_raw=not is_dry_run)
    planner = _RepairPlanner(steps, targets, requested or {}, only_requested)
    # The plain tables upstream are repaired too, because a target reads its sources through them.
    in_scope = set(targets)
    for dataset in reversed(datasets.values()):
        if dataset.id in in_scope:
            in_scope |= {upstream.id for upstream in dataset.inputs if upstream.is_replayable}
    stale = {name: planner.plan(dataset) for name, dataset in datasets.items() if name in in_scope}

    # A table is also stale where it reads a stale date that this plan does not repair.
    with_stale_inputs: dict[str, list[StaleDate]] = {}
    if len(stale) < len(datasets) or any(item.obstacle for items in stale.values() for item in items):
        view = SourceView()
        for name, dataset in datasets.items():
            with_stale_inputs[name] = find_stale_dates(dataset, view)
            view.plan_loads(dataset, {item.date for item in with_stale_inputs[name]})
    descriptions = {name: _describe(datasets[name], stale[name], with_stale_inputs.get(name, [])) for name in targets}
    return {
        "parts": {
            name: dataset.to_json() | planner.repair_fields(dataset)
            for name, dataset in datasets.items()
            if dataset.dates or dataset.replayed or dataset.returns_to_latest
        },
        "stale": {name: description for name, description in descriptions.items() if description},
        "refused": planner.refused,
    }


class _RepairPlanner:
    def __init__(
        self, steps: StepPlanner, targets: list[str], requested: dict[str, list[str]], only_requested: bool
    ) -> None:
        self._targets = targets
        self._requested = requested
        self._only_requested = only_requested
        self._view = steps.view
        self._steps = steps
        self._replaced: set[PlanDataset] = set()
        self.refused: dict[str, Json] = {}
        """For each dataset that cannot load a requested date, the obstacle."""

    def plan(self, dataset: PlanDataset) -> list[StaleDate]:
        """Adds the dataset's dates to the plan. Returns its stale dates, each with its obstacle if it has one."""
        stale = find_stale_dates(dataset, self._view)
        requested = self._requested_dates(dataset)
        dates = set() if self._only_requested else {item.date for item in stale if not item.obstacle}
        dates |= requested
        if dataset.holds_older_snapshot and not dates:
            dataset.returns_to_latest = dataset.can_return_to_latest()
            dates = set() if dataset.returns_to_latest else {dataset.loaded_dates[-1]}

        def plan_date(date: str) -> set[Step]:
            return self._steps.plan(dataset, date, self._targets if date in requested else ())

        steps: dict[str, set[Step]] = {}
        obstacles: dict[str, Obstacle] = {}
        for date in sorted(dates):
            try:
                steps[date] = plan_date(date)
            except Blocked as blocked:
                obstacles[date] = blocked.obstacle
        if dataset.mode == "stream" and steps:
            has_wrong_rows = any(item.has_wrong_rows and item.date in steps for item in stale)
            reapply_files(dataset, self._view, plan_date, steps, obstacles, requested, from_start=has_wrong_rows)
            if steps and has_wrong_rows:
                self._replaced.add(dataset)
        if dataset.holds_older_snapshot and not steps:
            dataset.returns_to_latest = dataset.can_return_to_latest()
        if refused := sorted(requested & obstacles.keys()):
            self.refused[dataset.id] = {"date": refused[0], **obstacles[refused[0]]._asdict()}

        dataset.dates |= steps.keys()
        # A job skips a date that turns out to be up to date, unless the date is also among those to replay.
        dataset.replayed |= steps.keys() if dataset.mode == "stream" else requested & steps.keys()
        for step in set().union(*steps.values()):
            step.dataset.replayed.add(step.date)
            if step.is_recorded:
                step.dataset.dates.add(step.date)
        self._view.plan_loads(dataset, steps)
        return [replace(item, obstacle=item.obstacle or obstacles.get(item.date)) for item in stale]

    def repair_fields(self, dataset: PlanDataset) -> Json:
        """Returns the fields of `BackfillSpec` that only a repair has."""
        requested = sorted(self._requested_dates(dataset))
        fields = {"return_to_latest": dataset.returns_to_latest, "replaces_upsert": dataset in self._replaced}
        return fields | {"requested": requested, "code": dataset.code}

    def _requested_dates(self, dataset: PlanDataset) -> set[str]:
        """A plain table loads a past date only if a reader needs the date, and a stream has no past dates."""
        dates = set(map(dataset.grain.truncate, self._requested.get(dataset.id, [])))
        if dataset.is_plain and dataset.loaded_dates:
            return {date for date in dates if date >= dataset.grain.truncate(dataset.loaded_dates[-1])}
        return set() if dataset.reads_stream or dataset.spec["source"] else dates


def _describe(dataset: PlanDataset, stale: list[StaleDate], with_stale_inputs: list[StaleDate]) -> Json | None:
    """Returns the `Staleness` of lib/operate/responses.ts, or None if the dataset is not stale."""
    own_dates = {item.date for item in stale}
    from_stale_inputs = [item for item in with_stale_inputs if item.date not in own_dates]
    if not (stale or from_stale_inputs):
        return None
    acceptance: dict[str, list[str]] = {}
    for item in (*stale, *with_stale_inputs):
        acceptance.setdefault(item.date, []).append(item.acceptance_hash)
    obstacle = next(({"date": item.date, **item.obstacle._asdict()} for item in stale if item.obstacle), None)
    return {
        "dates": sorted(own_dates | {item.date for item in from_stale_inputs}),
        "changed_inputs": sorted({name for item in stale if not item.is_missed for name in item.causes}),
        "missed_inputs": sorted({name for item in stale if item.is_missed for name in item.causes}),
        "stale_inputs": sorted({name for item in from_stale_inputs for name in item.causes}),
        "obstacle": obstacle,
        "acceptance": acceptance,
    }
