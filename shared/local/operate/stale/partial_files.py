"""Compares the files that a history of changes or an upsert has received with the files that bronze has loaded."""

import shlex
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from local.operate.plan_datasets import PlanDataset
from medallion_lake.tables.load_log_entries import Entry
from runtime.files.raw_reader import raw_folder_of
from runtime.fingerprints.fingerprint import Fingerprint


class SkippedFile(NamedTuple):
    date: str
    dataset: str
    content: str
    reason: str
    commands: list[str]


def find_skipped_files(dataset: PlanDataset) -> Iterator[SkippedFile]:
    """
    Yields the files that the table never received, because a later file of the same day hid them.

    A repair does not load such a file, because the later file may have been meant to replace it. A file that the user
    replaced with --source or under a past date is known to be replaced, and is not listed.
    """
    if not (dataset.takes_changes or dataset.mode == "stream"):
        return
    for bronze in dataset.raw_sources:
        own_loads = (*dataset.loads.all, *dataset.loads.undone)
        received = {Fingerprint.of(load).sources.get(bronze.id) for load in own_loads}
        next_loads: dict[str, Entry] = {}
        for load in bronze.loads.all:
            next_load = next_loads.get(load.run_date)
            next_loads[load.run_date] = load
            date = dataset.grain.truncate(load.run_date)
            content = Fingerprint.of(load).content
            if not load.fingerprint or date < dataset.loads.dates[0] or content in received:
                continue
            last = bronze.loads.as_of(dataset.grain.read_time(date))
            is_replaced = bool(next_load and not Fingerprint.of(next_load).is_delivery)
            if last and Fingerprint.of(last).content != content and not is_replaced:
                reason = f"{bronze.id} loaded several files on {date}, and it never received one of the earlier ones"
                commands = [_load_command(bronze, file) for file in (load, last)]
                yield SkippedFile(date, bronze.id, content, reason, commands)


@lru_cache(maxsize=1)
def held_loads(dataset: PlanDataset) -> dict[str, list[Entry]]:
    """Returns each date's loads whose rows the table still has, newest first."""
    held: dict[str, list[Entry]] = {}
    for load in dataset.loads.all:
        later = held.setdefault(load.run_date, [])
        # A repair that replaces an upsert drops its earlier loads. A rebuild of a history replays them.
        was_replaced = later and later[-1].snapshots.get(load.run_date, {}).get("is_replay")
        if dataset.takes_changes or not was_replaced:
            later.append(load)
    return held


def is_withdrawn(bronze: PlanDataset, content: str | None) -> bool:
    """Returns whether a restore has undone every load of the file."""
    if not any(Fingerprint.of(load).content == content for load in bronze.loads.undone):
        return False
    return all(Fingerprint.of(load).content != content for load in bronze.loads.all)


def find_withdrawn_files(dataset: PlanDataset, date: str) -> list[tuple[str, Entry]]:
    """Returns the table's loads of the date whose file a restore of bronze has withdrawn, each with bronze's id."""
    if not (dataset.takes_changes or dataset.mode == "stream"):
        return []
    return [
        (bronze.id, load)
        for bronze in dataset.raw_sources
        if bronze.loads.undone
        for load in held_loads(dataset).get(date, [])
        if is_withdrawn(bronze, Fingerprint.of(load).sources.get(bronze.id))
    ]


def _load_command(bronze: PlanDataset, load: Entry) -> str:
    source = shlex.quote(f"{bronze.id}={bronze.warehouse}/{raw_folder_of(load.source_file)}/")
    return f"lake run {bronze.id} --date {load.run_date} --source {source}"
