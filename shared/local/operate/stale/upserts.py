"""Plans the other dates that an upsert must apply again when one of its dates is repaired."""

from collections.abc import Callable, Collection

from local.operate.plan_datasets import PlanDataset
from local.operate.stale.dates import Obstacle
from local.operate.stale.partial_files import held_loads, is_withdrawn
from local.operate.stale.sources import SourceView, find_undone_load
from local.operate.stale.steps import Blocked, Step
from runtime.fingerprints.fingerprint import Fingerprint, changed_keys


def reapply_files(
    upsert: PlanDataset,
    view: SourceView,
    plan_date: Callable[[str], set[Step]],
    steps: dict[str, set[Step]],
    obstacles: dict[str, Obstacle],
    requested: Collection[str],
    from_start: bool,
) -> None:
    """
    Adds the other dates to `steps`, and moves the dates that therefore cannot be repaired to `obstacles`.

    The last file of a key wins, so a date can be applied only if every later date is applied again after it. With
    `from_start`, the table is replaced by the result of all its dates, which is the only way to remove rows.
    """
    other_steps: dict[str, set[Step]] = {}
    for date in reversed([date for date in upsert.loads.dates if from_start or date > min(steps)]):
        try:
            if from_start:
                _require_no_lost_rows(upsert, view, date)
            if date not in requested:
                _require_same_files(upsert, view, date)
            other_steps[date] = plan_date(date)
        except Blocked as blocked:
            obstacle = blocked.obstacle
            if obstacle.commands == upsert.reload_commands(date):
                obstacle = obstacle._replace(commands=upsert.reload_commands(min(date, *steps)))
            for planned in [planned for planned in steps if from_start or planned < date]:
                obstacles[planned] = obstacle
                del steps[planned]
            break
    first = "" if from_start else min(steps, default="")
    steps |= {date: needed for date, needed in other_steps.items() if steps and date > first}


def _require_no_lost_rows(upsert: PlanDataset, view: SourceView, date: str) -> None:
    """Replacing the table deletes every row that does not come from a file which is applied again."""
    if upsert.loads.all and upsert.loads.all[-1].version > 0:
        raise Blocked("it would have to be recomputed, and its load log does not list all the files that it has", [])
    if _has_replaced_file(upsert, view, date):
        reason = f"it would have to be recomputed, and would lose the rows of a file that bronze replaced on {date}"
        raise Blocked(reason, [])


def _require_same_files(upsert: PlanDataset, view: SourceView, date: str) -> None:
    load = upsert.loads.on(date)
    wanted = view.wanted(upsert, upsert.grain.read_time(date))
    if load and changed_keys(Fingerprint.of(load).sources, wanted) and find_undone_load(upsert, load, wanted, date):
        raise Blocked(f"it would have to repeat a load of {date} that was undone", upsert.reload_commands(date))
    if _has_replaced_file(upsert, view, date):
        reason = f"it has rows from a file that bronze replaced on {date}, and only the last file can be applied again"
        raise Blocked(reason, upsert.reload_commands(date))


def _has_replaced_file(upsert: PlanDataset, view: SourceView, date: str) -> bool:
    """Returns whether the upsert has rows from a file of the date that would not be applied again, but should stay."""
    wanted = view.wanted(upsert, upsert.grain.read_time(date))
    for received in map(Fingerprint.of, held_loads(upsert).get(date, [])):
        for bronze in upsert.raw_sources:
            content = received.sources.get(bronze.id)
            is_of_this_date = received.source_dates.get(bronze.id, "")[:10] == date[:10]
            if is_of_this_date and content != wanted.get(bronze.id) and not is_withdrawn(bronze, content):
                return True
    return False
