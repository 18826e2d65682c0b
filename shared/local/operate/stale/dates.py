"""Finds the dates on which a table differs from what loading its sources in date order would give."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from local.operate.plan_datasets import PlanDataset
from local.operate.stale.partial_files import find_skipped_files
from local.operate.stale.sources import Sources, SourceView, acceptance_hash, changed_keys, has_same_files
from medallion_lake.dates import date_after, is_time
from medallion_lake.history.grain import GRAINS
from medallion_lake.tables.load_log_entries import Entry
from runtime.fingerprints.fingerprint import CONFLICT_SEPARATOR, Fingerprint
from runtime.fingerprints.table_loads import dataset_of, refresh_id


class Obstacle(NamedTuple):
    """The reason that a date is not repaired automatically."""

    reason: str
    commands: list[str] | None = None
    """The commands that fix the date. None stands for loading the date again with the current code."""


@dataclass(frozen=True)
class StaleDate:
    date: str
    causes: list[str]
    """The datasets upstream that have changed since the date was loaded, or that have the date if it was missed."""
    is_missed: bool
    acceptance_hash: str
    obstacle: Obstacle | None = None


def find_stale_dates(dataset: PlanDataset, view: SourceView) -> list[StaleDate]:
    """Returns the dataset's stale dates in order. For a plain table, only the latest date can be stale."""
    if dataset.spec["source"] or not dataset.loads.dates:
        return []
    if dataset.reads_stream:
        stale = list(_revised_batches(dataset, view))
    elif dataset.is_plain:
        stale = list(_missed_dates(dataset, view, after=dataset.loads.dates[-1]))[-1:]
        stale = stale or list(_revised_dates(dataset, view, dataset.loads.dates[-1:]))
    else:
        first = max([dataset.loads.dates[0], *dataset.imported_dates])
        stale = [*_missed_dates(dataset, view, after=first), *_revised_dates(dataset, view, dataset.loads.dates)]
        for file in find_skipped_files(dataset):
            stale.append(StaleDate(file.date, [file.dataset], True, file.content, Obstacle(file.reason, file.commands)))
    stale = [item for item in stale if item.acceptance_hash not in dataset.accepted.get(item.date, [])]
    return sorted(stale, key=lambda item: item.date)


def changed_sources(dataset: PlanDataset, view: SourceView, load: Entry, moment: str) -> list[str]:
    """Returns the datasets upstream that show other rows as of the moment than the load was computed from."""
    fingerprint = Fingerprint.of(load)
    wanted = view.wanted(dataset, moment)
    keys = changed_keys(fingerprint.sources, wanted)
    has_renamed_source = any(dataset_of(key) not in dataset.upstream for key in fingerprint.sources)
    if has_renamed_source or not fingerprint.is_complete:
        # What the load read is not known, but it cannot have read a later load.
        keys += [
            key
            for key in wanted.keys() - fingerprint.sources.keys()
            if view.loads(dataset.upstream[dataset_of(key)]).loaded_at_for(key, moment) > load.loaded_at
        ]
    return sorted({*map(dataset_of, keys), *_undone_inputs(dataset, load, moment)})


def _read_time(dataset: PlanDataset, load: Entry) -> str:
    """Returns the moment as of which the load read its inputs. The dataset's grain may have changed since."""
    default_grain = "timestamp" if is_time(load.run_date) else "day"
    return GRAINS[Fingerprint.of(load).grain or default_grain].read_time(load.run_date)


def _missed_dates(dataset: PlanDataset, view: SourceView, after: str) -> Iterator[StaleDate]:
    loaded = set(dataset.loads.dates)
    loaded_days = {date[:10] for date in loaded}
    origins: dict[str, PlanDataset] = {}
    for date, origin in view.offered_dates(dataset).items():
        day_load = dataset.loads.on(date[:10]) if date[:10] in loaded else None
        # A day and a time within it can stand for the same run, because each dataset has its own grain.
        is_covered = (origin.spec["grain"] == "day" and date[:10] in loaded_days) or (
            day_load and is_time(_read_time(dataset, day_load))
        )
        if not is_covered:
            origins[dataset.grain.truncate(date)] = origin
    for date in sorted(date for date in origins.keys() - loaded if date > after):
        moment = dataset.grain.read_time(date)
        wanted = view.wanted(dataset, moment)
        was_undone = any(
            load.run_date == date and has_same_files(Fingerprint.of(load).sources, wanted)
            for load in dataset.loads.undone
        )
        if not (was_undone or view.lacks_a_source(dataset, moment)):
            yield StaleDate(date, [origins[date].id], True, acceptance_hash(wanted, None))


def _revised_dates(dataset: PlanDataset, view: SourceView, dates: list[str]) -> Iterator[StaleDate]:
    earlier_loaded_at = 0
    for date in dates:
        if not (load := dataset.loads.on(date)):
            continue
        moment = _read_time(dataset, load)
        causes = changed_sources(dataset, view, load, moment)
        if is_time(date) and (date_after(dataset.loads.dates, date) or "")[:10] == date[:10]:
            # A source at day grain keeps only the last load of a day, so it cannot show what an earlier run saw.
            causes = [name for name in causes if not _was_reloaded_that_day(dataset.upstream[name], view, load)]
        if dataset.mode == "stream" and load.fingerprint and load.loaded_at < earlier_loaded_at:
            # A repair of this upsert was interrupted, after it had applied an earlier file over this one.
            causes = causes or [dataset.inputs[0].id]
        earlier_loaded_at = max(earlier_loaded_at, load.loaded_at)
        if not causes:
            continue
        wanted = view.wanted(dataset, moment)
        undone = _find_undone_load(dataset, load, wanted)
        is_undone_repair = bool(undone and undone.snapshots.get(date, {}).get("is_repair"))
        # The user has seen the date with these very sources, and has gone back.
        if undone and not is_undone_repair and not changed_keys(Fingerprint.of(undone).sources, wanted):
            continue
        obstacle = None
        if undone:
            obstacle = Obstacle(
                "its repair was undone" if is_undone_repair else "it needs a file whose load was undone"
            )
        yield StaleDate(date, causes, False, acceptance_hash(wanted, load), obstacle)


def _find_undone_load(dataset: PlanDataset, load: Entry, wanted: Sources) -> Entry | None:
    """Returns an undone load of the same date that recomputing the date would bring back, wholly or in part."""
    has_older_files = not (load.fingerprint and has_same_files(Fingerprint.of(load).sources, wanted))
    for undone in dataset.loads.undone:
        if undone.run_date != load.run_date or undone.loaded_at < load.loaded_at or not undone.fingerprint:
            continue
        sources = Fingerprint.of(undone).sources
        if not changed_keys(sources, wanted) or (has_older_files and has_same_files(sources, wanted)):
            return undone
    return None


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


def _was_reloaded_that_day(source: PlanDataset, view: SourceView, load: Entry) -> bool:
    """Returns whether an ordinary load of the source, later on the load's own day, is the source's last of that day."""
    day = load.run_date[:10]
    last = view.loads(source).as_of(GRAINS["day"].read_time(day))
    is_ordinary = bool(last and last.run_date[:10] == day and not last.snapshots and last.loaded_at > load.loaded_at)
    return is_ordinary and (source.spec["grain"] == "day" or load.position is not None)


def _revised_batches(dataset: PlanDataset, view: SourceView) -> Iterator[StaleDate]:
    """A table that reads a stream joins each batch to its other inputs once, so only a full refresh can revise it."""
    newest = dataset.loads.newest
    if not newest or all(source["gained"] for source in dataset.spec["inputs"]):
        return
    commands = [f"lake rebuild {dataset.id}" if dataset.takes_changes else f"lake run {dataset.id} --full-refresh"]
    for date in dataset.loads.dates:
        load = dataset.loads.on(date)
        if not (load and load.fingerprint) or refresh_id(load) != refresh_id(newest):
            continue
        moment = _read_time(dataset, load)
        causes = changed_sources(dataset, view, load, moment)
        if causes := [name for name in causes if not _was_reloaded_that_day(dataset.upstream[name], view, load)]:
            obstacle = Obstacle("it reads a stream, whose batches cannot be read again one by one", commands)
            yield StaleDate(date, causes, False, acceptance_hash(view.wanted(dataset, moment), load), obstacle)
