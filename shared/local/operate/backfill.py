"""Plans a backfill: which dates each dataset loads, and which it replays for the datasets that read it."""

from local.operate.plan_datasets import PlanDataset, open_datasets, serialize_plan
from local.operate.received_loads import ReceivedLoads
from local.operate.stored_json import Json
from local.query import QueryError
from local.query.duckdb_connection import Connection
from medallion_lake.dates import date_after, date_as_of
from runtime.files.raw_reader import raw_folder_of


def backfill(
    connection: Connection, warehouse: str, specs: list[Json], given: dict[str, list[str] | None], span: list[str]
) -> Json:
    """
    Returns the plan for each dataset. `given` maps each bronze dataset to the dates to load, or to None to load
    the dates in `span` that raw has.
    """
    datasets = open_datasets(connection, warehouse, specs)
    for name, dates in given.items():
        datasets[name].dates = _dates_in_raw(datasets[name], span) if dates is None else set(dates)
    targets = [datasets[name] for name in given if datasets[name].dates]
    if not targets:
        name = next(iter(given))
        raise QueryError(f"Raw has no snapshot of {name} for those dates. lake history {name} lists its loads.")
    for dataset in datasets.values():
        if dataset.spec["reads"] == "batches":
            # The repair after the backfill applies the dates to an upsert.
            continue
        known_dates = {
            *set(dataset.loaded_dates) - dataset.imported_dates,
            *(dataset.grain.truncate(date) for upstream in dataset.inputs for date in upstream.timeline()),
        }
        if dataset.spec["grain"] == "day":
            known_dates = set(map(dataset.grain.truncate, known_dates))
        for source, upstream in zip(dataset.spec["inputs"], dataset.inputs, strict=False):
            if upstream.dates:
                is_cumulative = source["whole_history"] or upstream.takes_changes
                dataset.dates |= _affected_dates(upstream, dataset, known_dates, is_cumulative)
        upstream_targets = [target for target in targets if target in dataset.raw_sources and target is not dataset]
        if dataset.dates and upstream_targets and not any(live_source.dates for live_source in dataset.live_sources):
            dataset.dates -= set.intersection(
                *(_dates_built_from_later_files(dataset, target) for target in upstream_targets)
            )
        if dataset.dates and dataset.takes_changes and dataset.spec["grain"] == "day":
            for target in upstream_targets:
                _require_one_file_a_day(dataset, target, is_from_raw=given[target.id] is None)
        # A table without history must end up holding its latest snapshot.
        latest = dataset.timeline()[-1] if dataset.dates else None
        if latest and dataset.is_replayable and latest != dataset.last_load_date and latest not in dataset.dates:
            dataset.replayed.add(latest)
    _add_replays(datasets)
    return serialize_plan(datasets)


def _dates_in_raw(bronze: PlanDataset, span: list[str]) -> set[str]:
    """Returns the dates in the span whose raw files still exist. Raises an error if a manifest is damaged."""
    first, last = span
    files = {
        date: load.source_file or ""
        for date, load in bronze.loads_by_date.items()
        if first <= date and date[: len(last)] <= last
    }
    problems = bronze.find_raw_problems(set(files.values()))
    for date, file in sorted(files.items()):
        if file in problems and problems[file].damaged_manifest:
            message = problems[file].describe(bronze.id, date)
            raise QueryError(f"{message}. Restore it from a backup, or load that date again from the original file.")
    return {date for date, file in files.items() if file not in problems}


def _affected_dates(source: PlanDataset, reader: PlanDataset, dates: set[str], is_cumulative: bool) -> set[str]:
    """
    Returns the reader's dates on which one of the source's new snapshots may be in effect. If the input
    `is_cumulative`, a new snapshot affects every later date.

    Which snapshot is in effect is not known yet, because some of the new snapshots may fail to load.
    """
    new_dates = sorted(source.dates)
    existing = sorted(set(source.timeline()).intersection(source.loaded_dates))
    affected = set()
    for date in dates:
        until = reader.grain.read_time(date)
        latest_new = date_as_of(new_dates, until)
        if latest_new and (is_cumulative or latest_new >= (date_as_of(existing, until) or "")):
            affected.add(date)
    return affected


def _dates_built_from_later_files(reader: PlanDataset, bronze: PlanDataset) -> set[str]:
    """
    Returns the reader's dates that were built from a bronze file which is later than the new files.

    Silver may lack that file's date, for example after a rebuild or a change of grain. A new file would then wrongly
    appear to be in effect.
    """
    received = ReceivedLoads(reader)
    new_dates = sorted(bronze.dates)
    timeline = set(bronze.timeline())
    backfilled_dates = {
        reader.grain.truncate(date) for upstream in reader.inputs for date in upstream.dates if date in bronze.dates
    }
    later = set()
    for date in reader.dates.intersection(reader.loads_by_date) - backfilled_dates:
        file = received.source_loads(reader.loads_by_date[date]).get(bronze)
        if file and file.date in timeline and file.date > (date_as_of(new_dates, reader.grain.read_time(date)) or ""):
            later.add(date)
    return later


def _require_one_file_a_day(history: PlanDataset, bronze: PlanDataset, is_from_raw: bool) -> None:
    """Rejects a file that is not the last of its day. A day-grain history would skip it and lose its changes."""
    timeline = bronze.timeline()
    received = ReceivedLoads(history).received_folders
    for date in sorted(bronze.dates):
        if is_from_raw and raw_folder_of(bronze.loads_by_date[date].source_file) in received:
            continue
        if (date_after(timeline, date) or "")[:10] == date[:10]:
            raise QueryError(
                f"{history.id} has day grain, so it would miss the changes in the file of {date}, which is not "
                'the last of its day. Nothing was loaded. Set "grain": "timestamp" on that history.'
            )


def _add_replays(datasets: dict[str, PlanDataset]) -> None:
    for dataset in reversed(datasets.values()):
        for source in (upstream for upstream in dataset.inputs if upstream.is_replayable):
            timeline = source.timeline()
            for date in dataset.dates | dataset.replayed:
                needed = date_as_of(timeline, dataset.grain.read_time(date))
                is_available = needed in source.dates or (needed == source.last_load_date and not source.dates)
                if needed and not is_available:
                    source.replayed.add(needed)
