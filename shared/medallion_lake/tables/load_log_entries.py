"""The entries of a table's record of loads, and how its commits settle them. Readers without Spark use this too."""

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
# The format that an entry needs once it has a value in one of these fields.
_NEWER_FIELDS = {"earlier_dates": 2, "snapshots": 2, "journal": 2, "as_of": 3}


@dataclass(frozen=True)
class Entry:
    run_date: str
    run_id: str
    source_file: str | None = None
    sample: bool = False
    business_key: list[str] | None = None
    counts: dict[str, int] = field(default_factory=dict)
    operation: str = "load"
    version: int = -1
    """The table's version once the load is in."""
    loaded_at: int = 0
    """Microseconds since 1970."""
    dates: list[str] = field(default_factory=list)
    """Those loaded so far that are not in one of the parts that `earlier_dates` names."""
    earlier_dates: list[str] = field(default_factory=list)
    witness: int | None = None
    """An `updated_at` that the table holds in this state, if one is known. It stands in for a log that is gone."""
    restored_at: int = 0
    """When a restore led back to this load, if one did."""
    position: dict[str, Any] | None = None
    """How far a stream has been read."""
    snapshots: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Of a backfill or a rebuild: each date's `source_file`, `counts`, and the `print` of what it was made from."""
    journal: dict[str, Any] | None = None
    """Of a history that is made from changes: the `parts` that hold those received, and what kinds are among them."""
    as_of: str | None = None
    """For a load at day grain whose inputs have times: the time within the day of the latest snapshot that it read."""
    format: int = 1
    """The least that a release must know to load the table."""

    @property
    def moment(self) -> int:
        return self.restored_at or self.loaded_at

    @property
    def keys_compared(self) -> int:
        """Those that were refreshed are among the unchanged."""
        return sum(self.counts.values()) - self.counts.get("refreshed", 0)

    def stored(self) -> dict[str, Any]:
        """In format 1 for as long as that can hold it."""
        fields = {name: value for name, value in asdict(self).items() if value or name not in _NEWER_FIELDS}
        needed = [self.format, *(_NEWER_FIELDS.get(name, 1) for name in fields)]
        if any(map(is_time, self.dates)):
            needed.append(2)
        return fields | {"format": max(needed)}

    def by_date(self) -> list["Entry"]:
        """As one for each of its snapshots, the latest first."""
        return [
            replace(
                self,
                run_date=date,
                source_file=it["source_file"],
                counts=it["counts"],
                as_of=it.get("as_of"),
                snapshots={date: it},
            )
            for date, it in sorted(self.snapshots.items(), reverse=True)
        ] or [self]

    def commit_note(self) -> str:
        return json.dumps({"run_date": self.run_date, "run_id": self.run_id, "loaded_at": self.moment})

    def restored(self, version: int, moment: int) -> "Entry":
        return replace(self, operation="restore", counts={}, snapshots={}, version=version, restored_at=moment)

    def maintained(self, version: int) -> "Entry":
        return replace(self, operation="maintenance", counts={}, snapshots={}, version=version)


def entries_in_effect(entries: Iterable[Entry]) -> Iterator[Entry]:
    """Returns the entries that no restore has undone, without restores and maintenance. Both lists are newest first."""
    horizon = math.inf
    for entry in entries:
        if entry.moment <= horizon and entry.operation == "restore":
            horizon = entry.loaded_at
        elif entry.moment <= horizon and entry.operation != "maintenance":
            yield entry
            if entry.operation == RECOVERY:
                # Any older entries come from a load log that was out of date, and so tell only a part.
                return


def standing_loads(entries: Iterable[Entry], dates: Iterable[str]) -> Iterator[Entry]:
    """Returns the last load of each of the dates that no restore has undone. Both lists are newest first."""
    wanted = set(dates)
    for entry in entries_in_effect(entries) if wanted else ():
        for load in entry.by_date() if entry.operation == "load" else ():
            if load.run_date in wanted:
                wanted.remove(load.run_date)
                yield load
        if not wanted:
            return


def loaded_at_of(commit: Mapping[str, Any]) -> int:
    """Returns the moment in a commit's `Entry.commit_note`, or 0 for a commit that no load made."""
    try:
        return int(json.loads(commit["userMetadata"])["loaded_at"])
    except (KeyError, TypeError, ValueError):
        return 0


def require_whole_commit(text: str, file: str, error: type[Exception]) -> None:
    """Delta's readers take an empty commit for one that changes nothing, and fail obscurely on one that is cut off."""
    try:
        json.loads(text.rstrip().rpartition("\n")[2])
    except ValueError:
        raise error(
            f"{file} is cut off or damaged, so the table cannot be read. Put the file back from a backup."
        ) from None


def commit_info(text: str) -> dict[str, Any]:
    """From the text of a commit's file. Delta's own history costs a Spark job."""
    lines = (line for line in text.split("\n") if line.startswith('{"commitInfo"'))
    return next((dict(json.loads(line)["commitInfo"]) for line in lines), {})


def settle(
    known: Callable[[], Iterator[Entry]],
    pending: Entry | None,
    commits: Mapping[int, dict[str, Any]],
    version_at: Callable[[str, int], int],
) -> tuple[list[Entry], Entry | None]:
    """
    The entries that the commits after the last known one add, and the entry in force. `known` is newest first.
    `version_at(timestamp, before)` finds the version that somebody's own RESTORE by time went back to.
    No entry is in effect after a commit of a load that the known entries lack, as when they come from an old backup.
    """
    added: list[Entry] = []
    last = next(known(), None)
    newest_known = last.moment if last else 0
    first_unknown = math.inf
    for version, commit in commits.items():
        if pending and commit.get("userMetadata") == pending.commit_note():
            last = replace(pending, version=version)
        elif commit.get("operation") == "RESTORE":
            given = commit["operationParameters"]
            target = version_at(given["timestamp"], version) if given.get("version") is None else int(given["version"])
            earlier = next((entry for entry in chain(reversed(added), known()) if entry.version <= target), None)
            last = earlier.restored(version, commit["timestamp"] * 1000) if earlier and target < first_unknown else None
        elif loaded_at_of(commit) > newest_known:
            last, first_unknown = None, min(first_unknown, version)
        else:
            continue
        added += [last] if last else []
    if last and last.version < max(commits, default=-1):
        last = last.maintained(max(commits))
        added.append(last)
    return added, last
