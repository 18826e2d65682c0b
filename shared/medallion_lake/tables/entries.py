"""The entries of a table's record of loads, and how its commits settle them. Readers without Spark use this too."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from itertools import chain
from typing import Any

FORMAT = 2
PENDING = "pending.json"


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
    format: int = FORMAT

    @property
    def moment(self) -> int:
        return self.restored_at or self.loaded_at

    def stored(self) -> dict[str, Any]:
        """In format 1 for as long as that can hold it."""
        fields = asdict(self) | {"format": FORMAT if self.earlier_dates else 1}
        return {name: value for name, value in fields.items() if value or name != "earlier_dates"}

    def commit_note(self) -> str:
        return json.dumps({"run_date": self.run_date, "run_id": self.run_id, "loaded_at": self.moment})

    def restored(self, version: int, moment: int) -> "Entry":
        return replace(self, operation="restore", counts={}, version=version, restored_at=moment)

    def maintained(self, version: int) -> "Entry":
        return replace(self, operation="maintenance", counts={}, version=version)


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
    """
    added: list[Entry] = []
    last = next(known(), None)
    for version, commit in commits.items():
        if pending and commit.get("userMetadata") == pending.commit_note():
            last = replace(pending, version=version)
        elif commit.get("operation") == "RESTORE":
            given = commit["operationParameters"]
            target = version_at(given["timestamp"], version) if given.get("version") is None else int(given["version"])
            earlier = next((entry for entry in chain(reversed(added), known()) if entry.version <= target), None)
            last = earlier and earlier.restored(version, commit["timestamp"] * 1000)
        else:
            continue
        added += [last] if last else []
    if last and last.version < max(commits, default=-1):
        last = last.maintained(max(commits))
        added.append(last)
    return added, last
