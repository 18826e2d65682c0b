"""Defines the load log's entries, and reconciles them with Delta's commits. Readers without Spark import this too."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from itertools import chain
from typing import Any

from medallion_lake.dates import is_time

NEWEST_FORMAT = 3
PENDING = "pending.json"
RECOVERY = "rebuild"
"""The stored `operation` of an entry that replaces a lost load log. The entry of a `lake rebuild` is a "load"."""
# The format that an entry needs if the field has a value.
_FORMAT_OF_FIELD = {
    "earlier_dates": 2,
    "snapshots": 2,
    "journal": 2,
    "as_of": 3,
    "fingerprint": 3,
    "checks": 3,
    "reused": 3,
}


@dataclass(frozen=True)
class Entry:
    """One load, restore or maintenance of a table. The field names are the stored JSON keys."""

    run_date: str
    run_id: str
    source_file: str | None = None
    sample: bool = False
    business_key: list[str] | None = None
    counts: dict[str, int] = field(default_factory=dict)
    operation: str = "load"
    version: int = -1
    """The table's version after the load."""
    loaded_at: int = 0
    """The time of the load, in microseconds since 1970."""
    dates: list[str] = field(default_factory=list)
    """The dates loaded so far, except for the dates in the parts that `earlier_dates` names."""
    earlier_dates: list[str] = field(default_factory=list)
    witness: int | None = None
    """
    An `updated_at` value that the table's rows contain while this entry is in effect, or None if no value is known.
    Once the commits have been cleaned from the Delta log, this value shows which entry the rows belong to.
    """
    restored_at: int = 0
    """The time of a restore, or 0. A repair sets it too, when it returns a table to its latest snapshot."""
    position: dict[str, Any] | None = None
    """How far a stream has been read."""
    snapshots: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For a backfill, a rebuild or a repair: each date's `source_file`, `counts`, `fingerprint` and `checks`."""
    journal: dict[str, Any] | None = None
    """For a history that is loaded from changes: the journal's `parts`, and a summary of the changes in them."""
    as_of: str | None = None
    """For a load at day grain whose inputs have times: the time within the day of the latest snapshot that it read."""
    fingerprint: dict[str, Any] | None = None
    """What a job computed the date from. See `runtime.fingerprints.fingerprint`."""
    checks: dict[str, Any] | None = None
    """The counts and warnings of a job's checks, which the job reports again if it reuses this load."""
    reused: bool = False
    """Whether the job only recorded the date, because the table already had the rows."""
    format: int = 1
    """The lowest format that a release must support in order to load the table."""

    @property
    def moment(self) -> int:
        """When the entry took effect, in microseconds since 1970."""
        return self.restored_at or self.loaded_at

    @property
    def keys_compared(self) -> int:
        """The number of keys that the load compared. Refreshed keys are also counted as unchanged."""
        return sum(self.counts.values()) - self.counts.get("refreshed", 0)

    def to_dict(self) -> dict[str, Any]:
        """Returns the fields to store as JSON, in the lowest format that can hold them."""
        fields = {name: value for name, value in asdict(self).items() if value or name not in _FORMAT_OF_FIELD}
        formats = [self.format, *(_FORMAT_OF_FIELD.get(name, 1) for name in fields)]
        if any(map(is_time, self.dates)):
            formats.append(2)
        return fields | {"format": max(formats)}

    def split_by_date(self) -> list["Entry"]:
        """Returns one entry for each snapshot of a backfill, latest first. Any other entry is returned alone."""
        if not self.snapshots:
            return [self]
        return [
            replace(
                self,
                run_date=date,
                source_file=snapshot["source_file"],
                counts=snapshot["counts"],
                as_of=snapshot.get("as_of"),
                fingerprint=snapshot.get("fingerprint"),
                checks=snapshot.get("checks"),
                snapshots={date: snapshot},
            )
            for date, snapshot in sorted(self.snapshots.items(), reverse=True)
        ]

    def commit_metadata(self) -> str:
        """Returns the `userMetadata` that identifies this entry's commit in the Delta log."""
        return json.dumps({"run_date": self.run_date, "run_id": self.run_id, "loaded_at": self.moment})

    def as_restore(self, version: int, moment: int) -> "Entry":
        return replace(self.without_details(), operation="restore", version=version, restored_at=moment)

    def as_maintenance(self, version: int) -> "Entry":
        return replace(self.without_details(), operation="maintenance", version=version)

    def without_details(self) -> "Entry":
        """Returns the entry without the fields that describe only its own load, and not the table's state."""
        return replace(self, counts={}, snapshots={}, fingerprint=None, checks=None, reused=False)


def entries_in_effect(entries: Iterable[Entry]) -> Iterator[Entry]:
    """Yields the entries that no restore has undone, except restores and maintenance. `entries` is newest first."""
    restored_to = math.inf
    for entry in entries:
        if entry.moment <= restored_to and entry.operation == "restore":
            restored_to = entry.loaded_at
        elif entry.moment <= restored_to and entry.operation != "maintenance":
            yield entry
            if entry.operation == RECOVERY:
                # Any older entries come from a load log that was out of date, so they are incomplete.
                return


def loads_in_effect(entries: Iterable[Entry], dates: Iterable[str]) -> Iterator[Entry]:
    """Yields each date's last load, ignoring loads that a restore has undone. `entries` is newest first."""
    remaining = set(dates)
    if not remaining:
        return
    for entry in entries_in_effect(entries):
        if entry.operation != "load":
            continue
        for load in entry.split_by_date():
            if load.run_date in remaining:
                remaining.remove(load.run_date)
                yield load
        if not remaining:
            return


def find_last_write(entries: Iterable[Entry], date: str) -> Entry | None:
    """For a plain table, returns the last load after which the table held the date. `entries` is newest first."""
    return next((entry for entry in entries_in_effect(entries) if entry.run_date == date), None)


def parse_loaded_at(commit: Mapping[str, Any]) -> int:
    """Returns the time in a commit's `Entry.commit_metadata`, or 0 for a commit that no load made."""
    try:
        return int(json.loads(commit["userMetadata"])["loaded_at"])
    except (KeyError, TypeError, ValueError):
        return 0


def require_whole_commit(text: str, file: str, error: type[Exception]) -> None:
    """
    Raises if a commit file is empty or truncated. Delta's readers treat an empty file as a commit that changes nothing,
    and fail with an obscure error on a truncated file.
    """
    try:
        json.loads(text.rstrip().rpartition("\n")[2])
    except ValueError:
        raise error(
            f"{file} is cut off or damaged, so the table cannot be read. Put the file back from a backup."
        ) from None


def parse_commit_info(text: str) -> dict[str, Any]:
    """Returns the `commitInfo` from the text of a commit file. `DeltaTable.history` would cost a Spark job."""
    lines = (line for line in text.split("\n") if line.startswith('{"commitInfo"'))
    return next((dict(json.loads(line)["commitInfo"]) for line in lines), {})


def reconcile(
    known: Callable[[], Iterator[Entry]],
    pending: Entry | None,
    commits: Mapping[int, dict[str, Any]],
    version_at: Callable[[str, int], int],
) -> tuple[list[Entry], Entry | None]:
    """
    Works out what the `commits` after the last known entry did. Returns the entries to add, and the entry in effect.

    `known` returns the stored entries, newest first. `version_at(timestamp, before)` finds the version that a manual
    RESTORE by timestamp returned to. No entry is in effect after the commit of a load that the known entries lack,
    which happens when they come from an old backup.
    """
    added: list[Entry] = []
    last = next(known(), None)
    newest_known = last.moment if last else 0
    first_unknown = math.inf
    for version, commit in commits.items():
        if pending and commit.get("userMetadata") == pending.commit_metadata():
            last = replace(pending, version=version)
        elif commit.get("operation") == "RESTORE":
            parameters = commit["operationParameters"]
            if parameters.get("version") is None:
                target = version_at(parameters["timestamp"], version)
            else:
                target = int(parameters["version"])
            earlier = next((entry for entry in chain(reversed(added), known()) if entry.version <= target), None)
            if earlier and target < first_unknown:
                last = earlier.as_restore(version, commit["timestamp"] * 1000)
            else:
                last = None
        elif parse_loaded_at(commit) > newest_known:
            last = None
            first_unknown = min(first_unknown, version)
        else:
            continue
        if last:
            added.append(last)
    if last and last.version < max(commits, default=-1):
        last = last.as_maintenance(max(commits))
        added.append(last)
    return added, last
