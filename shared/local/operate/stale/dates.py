"""Finds the dates on which a table differs from what loading its sources in date order would give."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from local.operate.plan_datasets import PlanDataset
from local.operate.stale.partial_files import find_skipped_files, find_withdrawn_files
from local.operate.stale.sources import SourceView, find_undone_load, new_files_of
from medallion_lake.dates import date_after, is_time
from medallion_lake.history.grain import GRAINS
from medallion_lake.tables.load_log_entries import Entry
from runtime.fingerprints.fingerprint import CONFLICT_SEPARATOR, Fingerprint, acceptance_hash, changed_keys
from runtime.fingerprints.table_loads import PLANNED, dataset_of, refresh_id


class Obstacle(NamedTuple):
    """The reason that a date is not repaired automatically."""

    reason: str
    commands: list[str]
    """The commands that fix the date, if there are any."""


@dataclass(frozen=True)
class StaleDate:
    date: str
    causes: list[str]
    """The datasets upstream that have changed since the date was loaded, or that have the date if it was missed."""
    is_missed: bool
    acceptance_hash: str
    obstacle: Obstacle | None = None
    has_wrong_rows: bool = False
    """Whether an upsert received rows for the date that it should not have, which a later file would not remove."""


def find_stale_dates(dataset: PlanDataset, view: SourceView) -> list[StaleDate]:
    """Returns the dataset's stale dates in order. For a plain table, only the latest date can be stale."""
    dates = dataset.loads.dates
    if dataset.spec["source"] or not dates:
        return []
    if dataset.reads_stream:
        stale = list(_revised_batches(dataset, view))
    elif dataset.is_plain:
        stale = list(_missed_dates(dataset, view, after=dates[-1]))[-1:]
        stale = stale or list(_revised_dates(dataset, view, dates[-1:]))
    else:
        # A date without a load was imported, or is from before a load log was lost.
        first = max([dates[0], *(date for date in dates if not dataset.loads.on(date))])
        stale = [*_missed_dates(dataset, view, after=first), *_revised_dates(dataset, view, dates)]
        for file in find_skipped_files(dataset):
            obstacle = Obstacle(file.reason, file.commands)
            stale.append(StaleDate(file.date, [file.dataset], True, file.content, obstacle))
    stale = [item for item in stale if item.acceptance_hash not in dataset.accepted.get(item.date, [])]
    return sorted(stale, key=lambda item: item.date)


def changed_sources(dataset: PlanDataset, view: SourceView, load: Entry, moment: str) -> list[str]:
    """Returns the datasets upstream that show other rows as of the moment than the load was computed from."""
    fingerprint = Fingerprint.of(load)
    wanted = view.wanted(dataset, moment)
    keys = changed_keys(fingerprint.sources, wanted)
    for key in wanted.keys() - fingerprint.sources.keys():
        # The fingerprint says nothing about this source, but the source is certainly newer if it was loaded later.
        source = dataset.upstream[dataset_of(key)]
        is_newer = view.loads(source).loaded_at_for(key, moment) > load.loaded_at
        if is_newer and (not fingerprint.is_complete or _was_read_under_another_name(dataset, fingerprint, source)):
            keys.append(key)
    names = {*map(dataset_of, keys), *_undone_inputs(dataset, load, moment)}
    return sorted(names - view.find_forgotten_snapshots(dataset, load, moment).keys()) if names else []


def _was_read_under_another_name(dataset: PlanDataset, fingerprint: Fingerprint, source: PlanDataset) -> bool:
    """Tells a source that was renamed, together with its table, from a source that the dataset did not read before."""
    values = {value for key, value in fingerprint.sources.items() if dataset_of(key) not in dataset.upstream}
    loads = map(Fingerprint.of, source.loads.all if values else [])
    return any(load.content in values or load.rows in values for load in loads)


def _read_time(dataset: PlanDataset, load: Entry) -> str:
    """Returns the moment as of which the load read its inputs. The dataset's grain may have changed since."""
    default_grain = "timestamp" if is_time(load.run_date) else "day"
    return GRAINS[Fingerprint.of(load).grain or default_grain].read_time(load.run_date)


def _missed_dates(dataset: PlanDataset, view: SourceView, after: str) -> Iterator[StaleDate]:
    loaded = set(dataset.loads.dates)
    loaded_days = {date[:10] for date in loaded}
    origins_by_date: dict[str, set[PlanDataset]] = {}
    for date, origins in view.offered_dates(dataset).items():
        # One run records a day in the datasets at day grain, and a time of that day in those at timestamp grain.
        day_load = dataset.loads.on(date[:10]) if date[:10] in loaded else None
        if day_load and is_time(_read_time(dataset, day_load)):
            continue
        if date[:10] in loaded_days:
            origins = {origin for origin in origins if origin.spec["grain"] != "day"}
        origins_by_date.setdefault(dataset.grain.truncate(date), set()).update(origins)
    for date in sorted(date for date in origins_by_date.keys() - loaded if date > after):
        moment = dataset.grain.read_time(date)
        wanted = view.wanted(dataset, moment)
        previous = dataset.loads.as_of(date)
        neighbours = [load for load in (previous, dataset.loads.on(date_after(dataset.loads.dates, date))) if load]
        causes = sorted(
            origin.id for origin in origins_by_date[date] if all(_read(dataset, load, origin) for load in neighbours)
        )
        # An undone date is missed only once every file that its load brought in has been replaced.
        undone_files = [new_files_of(dataset, load) for load in dataset.loads.undone if load.run_date == date]
        is_undone = any(not files or files.items() & wanted.items() for files in undone_files)
        if causes and not is_undone and not view.find_source_without_snapshot(dataset, moment):
            obstacle = _forgotten_snapshot(dataset, view, previous, moment) if previous else None
            yield StaleDate(date, causes, True, acceptance_hash(wanted, None), obstacle)


def _read(dataset: PlanDataset, load: Entry, upstream: PlanDataset) -> bool:
    """Returns whether the load may have read the dataset upstream. It did not if that input was added later."""
    fingerprint = Fingerprint.of(load)
    names = {*map(dataset_of, fingerprint.sources), *fingerprint.upstream_code}
    is_named = upstream.id in names or _was_read_under_another_name(dataset, fingerprint, upstream)
    return is_named or not fingerprint.is_complete


def _revised_dates(dataset: PlanDataset, view: SourceView, dates: list[str]) -> Iterator[StaleDate]:
    earlier_loaded_at = 0
    for date in dates:
        if not (load := dataset.loads.on(date)):
            continue
        moment = _read_time(dataset, load)
        causes = changed_sources(dataset, view, load, moment)
        if is_time(date) and (date_after(dataset.loads.dates, date) or "")[:10] == date[:10]:
            # A source at day grain keeps only the last load of a day, so it cannot show what an earlier run saw.
            causes = [name for name in causes if not _was_reloaded_that_day(dataset, name, view, load)]
        withdrawn = find_withdrawn_files(dataset, date)
        has_wrong_rows = bool(withdrawn) or _has_wrong_rows(dataset, load, causes)
        causes = sorted({*causes, *(name for name, _ in withdrawn)})
        if dataset.mode == "stream" and load.fingerprint and load.loaded_at < earlier_loaded_at:
            # A repair of this upsert was interrupted, after it had applied an earlier file over this one.
            causes = causes or [dataset.inputs[0].id]
        earlier_loaded_at = max(earlier_loaded_at, load.loaded_at)
        if not causes:
            continue
        wanted = view.wanted(dataset, moment)
        undone = find_undone_load(dataset, load, wanted, last_date=date)
        is_undone_repair = bool(undone and undone.snapshots.get(date, {}).get("is_repair"))
        # The user has undone a load of exactly these sources, and so prefers the older load.
        if undone and not (is_undone_repair or withdrawn or changed_keys(Fingerprint.of(undone).sources, wanted)):
            continue
        obstacle = _forgotten_snapshot(dataset, view, load, moment)
        if undone:
            reason = "its repair was undone" if is_undone_repair else "it needs a file whose load was undone"
            obstacle = Obstacle(reason, dataset.reload_commands(date, causes))
        elif dataset.takes_changes and has_wrong_rows:
            obstacle = _withdrawn_changes(dataset, date, causes)
        yield StaleDate(date, causes, False, acceptance_hash(wanted, load), obstacle, has_wrong_rows)


def _forgotten_snapshot(dataset: PlanDataset, view: SourceView, load: Entry, moment: str) -> Obstacle | None:
    for name, date in view.find_forgotten_snapshots(dataset, load, moment).items():
        source = f" --source {name}=<the original file>" if name.startswith("bronze/") else ""
        return Obstacle(f"{name} no longer has its snapshot of {date}", [f"lake run {name} --date {date}{source}"])
    return None


def _has_wrong_rows(dataset: PlanDataset, load: Entry, causes: list[str]) -> bool:
    """
    For a history of changes or an upsert, returns whether the load's rows must be withdrawn. A new file for the date is
    no such cause, because both kinds of table add each file to the files that they have received.
    """
    if not causes or not (dataset.takes_changes or dataset.mode == "stream"):
        return False
    recorded = Fingerprint.of(load).sources
    for source in (dataset.upstream[name] for name in causes):
        if not source.spec["source"]:
            return True
        if any(Fingerprint.of(undone).content == recorded.get(source.id) for undone in source.loads.undone):
            return True
    # After a correction of one side of a join, the same changes would arrive again with other values.
    has_times = dataset.takes_changes and dataset.spec["write"]["changes"]["time"]
    return bool(has_times and len(dataset.raw_sources) + len(dataset.live_sources) > 1)


def _withdrawn_changes(history: PlanDataset, date: str, causes: list[str]) -> Obstacle:
    reason = "it has already received changes for that date, and only a rebuild or a restore removes changes"
    sources = [history.upstream[name] for name in causes]
    if withdrawn := find_withdrawn_files(history, date):
        first = min(load.loaded_at for _, load in withdrawn)
        later = [load for load in history.loads.all if load.loaded_at > first]
        if later:
            # The restore also undoes the loads after the wrong one, so their files have to be loaded again.
            count = len({load.loaded_at for load in later}) + 1
            since = min(load.run_date for load in later)
            reload = [f"lake backfill {bronze.id} --raw --from {since}" for bronze in history.raw_sources]
            return Obstacle(reason, [f"lake restore {history.id} --undo {count}", *reload])
    if any(source.is_replayable and source.loads.undone for source in sources):
        return Obstacle(reason, [f"lake restore {history.id} --undo"])
    reload = [f"lake run {history.id} --date {date}"] if any(source.spec["source"] for source in sources) else []
    return Obstacle(reason, [*reload, f"lake rebuild {history.id}"])


def _undone_inputs(dataset: PlanDataset, load: Entry, moment: str) -> Iterator[str]:
    """Yields the bronze and plain datasets whose rows the load read before a restore undid them."""
    for name, text in Fingerprint.of(load).upstream_rows.items():
        upstream = dataset.upstream.get(name)
        if not upstream or upstream.loads.restored_at < load.loaded_at:
            continue
        shown = upstream.loads.as_of(moment)
        undone_rows = {Fingerprint.of(undone).rows for undone in upstream.loads.undone}
        if shown and undone_rows.intersection(text.split(CONFLICT_SEPARATOR)) - {Fingerprint.of(shown).rows}:
            yield name


def _was_reloaded_that_day(dataset: PlanDataset, name: str, view: SourceView, load: Entry) -> bool:
    """Returns whether the source only moved on later in the load's own day, which is no correction of what it read."""
    source = dataset.upstream[name]
    day = load.run_date[:10]
    loads = view.loads(source)
    last = loads.as_of(GRAINS["day"].read_time(day))
    if not last or last.run_date[:10] != day or last.snapshots or not load.loaded_at < last.loaded_at < PLANNED:
        return False
    if source.spec["grain"] != "day" and not dataset.reads_stream:
        return False
    ran_on_that_day = dt.datetime.fromtimestamp(last.loaded_at / 1e6, dt.UTC).date().isoformat() == day
    earlier = loads.before(last)
    is_late = any(other.run_date[:10] > day and other.loaded_at < last.loaded_at for other in loads.all)
    is_first_of_its_date = not is_late and (not earlier or earlier.run_date != last.run_date)
    is_part_of_later_run = any(own.run_id == last.run_id and own.run_date > load.run_date for own in dataset.loads.all)
    return ran_on_that_day or is_first_of_its_date or is_part_of_later_run


def _revised_batches(dataset: PlanDataset, view: SourceView) -> Iterator[StaleDate]:
    """A table that reads a stream joins each batch to its other inputs once, so only a full refresh can revise it."""
    newest = dataset.loads.newest
    if not newest or all(source["gained"] for source in dataset.spec["inputs"]):
        return
    commands = [f"lake run {dataset.id} --full-refresh"]
    if changes := dataset.spec["write"].get("changes"):
        # A stream does not store the dates that changes without a time were given, so a rebuild would lose them.
        commands = [f"lake rebuild {dataset.id}"] if changes["time"] or changes["feed"] else []
    for date in dataset.loads.dates:
        load = dataset.loads.on(date)
        if not (load and load.fingerprint) or refresh_id(load) != refresh_id(newest):
            continue
        moment = _read_time(dataset, load)
        causes = changed_sources(dataset, view, load, moment)
        if causes := [name for name in causes if not _was_reloaded_that_day(dataset, name, view, load)]:
            obstacle = Obstacle("it reads a stream, whose batches cannot be read again one by one", commands)
            yield StaleDate(date, causes, False, acceptance_hash(view.wanted(dataset, moment), load), obstacle)
