"""Plans a backfill: which dates each dataset loads, and which it replays for the datasets that read it."""

from local.operate.given_loads import GivenLoads
from local.operate.plan_datasets import Dataset, open_datasets, parts_of
from local.operate.stored_json import Json
from local.query import QueryError
from local.query.connection import Connection
from medallion_lake.dates import date_after, date_as_of
from runtime.files.raw_reader import folder_of


def backfill(
    connection: Connection, warehouse: str, specs: list[Json], target: str, given: list[str] | None, span: list[str]
) -> Json:
    """Without `given`, it takes the dates within the span that raw has."""
    datasets = open_datasets(connection, warehouse, specs)
    start = datasets[target]
    start.dates = _in_raw(start, span) if given is None else set(given)
    if not start.dates:
        raise QueryError(f"Raw has no snapshot of {target} for those dates. lake history {target} lists its loads.")
    for each in datasets.values():
        if each.spec["reads"] == "batches":
            _require_no_extracts(each)
            continue
        known = {
            *set(each.loaded) - each.imported,
            *(each.grain.of(date) for it in each.inputs for date in it.timeline()),
        }
        if each.spec["grain"] == "day":
            known = set(map(each.grain.of, known))
        for source, it in zip(each.spec["inputs"], each.inputs, strict=False):
            if it.dates:
                each.dates |= _reached(it, each, known, source["whole_history"])
        if each.dates and each is not start and not any(it.dates for it in each.live_sources):
            each.dates -= _made_from_later_files(each, start)
        if each.dates and each.takes_changes and each.spec["grain"] == "day" and start in each.raw_sources:
            _require_one_file_a_day(each, start, is_from_raw=given is None)
        # A table without history has to hold its latest snapshot afterwards.
        latest = each.timeline()[-1] if each.dates else None
        if latest and each.is_replayable and latest != each.held and latest not in each.dates:
            each.replayed.add(latest)
    _add_replays(datasets)
    return parts_of(datasets)


def _in_raw(bronze: Dataset, span: list[str]) -> set[str]:
    """Files that have expired are left out. A damaged manifest is refused."""
    first, last = span
    files = {
        date: load.source_file or ""
        for date, load in bronze.standing.items()
        if first <= date and date[: len(last)] <= last
    }
    faults = bronze.raw_faults(set(files.values()))
    for date, file in sorted(files.items()):
        if file in faults and faults[file].damaged_manifest:
            words = faults[file].words(bronze.id, date)
            raise QueryError(f"{words}. Put it back from a backup, or load that date again from the original.")
    return {date for date, file in files.items() if file not in faults}


def _reached(source: Dataset, reader: Dataset, dates: set[str], whole_history: bool) -> set[str]:
    """Returns the dates on which a new snapshot may be in effect. Which one it is depends on which of them fail."""
    new = sorted(source.dates)
    kept = sorted(set(source.timeline()).intersection(source.loaded))
    reached = set()
    for date in dates:
        until = reader.grain.until(date)
        latest_new = date_as_of(new, until)
        if latest_new and (whole_history or latest_new >= (date_as_of(kept, until) or "")):
            reached.add(date)
    return reached


def _made_from_later_files(reader: Dataset, bronze: Dataset) -> set[str]:
    """
    Returns the reader's dates that were made from a bronze file which is later than the new ones. Silver may lack that
    file's date, as after a rebuild or a change of grain, and a new file would then wrongly seem to be in effect.
    """
    given, new, timeline = GivenLoads(reader), sorted(bronze.dates), set(bronze.timeline())
    own_dates = {reader.grain.of(date) for it in reader.inputs for date in it.dates if date in bronze.dates}
    later = set()
    for date in reader.dates.intersection(reader.standing) - own_dates:
        file = given.files_of(reader.standing[date]).get(bronze)
        if file and file.date in timeline and file.date > (date_as_of(new, reader.grain.until(date)) or ""):
            later.add(date)
    return later


def _require_no_extracts(each: Dataset) -> None:
    if any(it.dates for it in each.inputs) and not any(it["gained"] for it in each.spec["inputs"]):
        raise QueryError(
            f"{each.id} has key_columns, and so takes its dates one by one, in order. Load them with lake run "
            '--date, or keep a history with "changes" in its place.'
        )


def _require_one_file_a_day(history: Dataset, bronze: Dataset, is_from_raw: bool) -> None:
    """A dataset at day grain reads each day's last snapshot, and so would lose the changes in the others."""
    timeline, received = bronze.timeline(), GivenLoads(history).received
    for date in sorted(bronze.dates):
        if is_from_raw and folder_of(bronze.standing[date].source_file) in received:
            continue
        if (date_after(timeline, date) or "")[:10] == date[:10]:
            raise QueryError(
                f"{history.id} keeps days, so it would miss the changes in the file of {date}, which is not the last "
                'of its day. Nothing was loaded. Give that history "grain": "timestamp".'
            )


def _add_replays(datasets: dict[str, Dataset]) -> None:
    for each in reversed(datasets.values()):
        for source in (it for it in each.inputs if it.is_replayable):
            timeline = source.timeline()
            for date in each.dates | each.replayed:
                shown = date_as_of(timeline, each.grain.until(date))
                is_at_hand = shown in source.dates or (shown == source.held and not source.dates)
                if shown and not is_at_hand:
                    source.replayed.add(shown)
