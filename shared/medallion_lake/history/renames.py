"""Resolves `renamed_columns`, following chains of renames from old names to new names. Names are case-insensitive."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from pyspark.sql import DataFrame

from medallion_lake.errors import LakeError


class Renames:
    def __init__(self, new_names: Mapping[str, str]) -> None:
        following = {old.lower(): new for old, new in new_names.items()}
        self._later_names: dict[str, list[str]] = {}
        for old in sorted(following):
            later: list[str] = []
            name = old
            while name in following and following[name] not in later:
                later.append(following[name])
                name = later[-1].lower()
            if following.get(name, name).lower() != name:
                raise LakeError(f'renamed_columns has a cycle through "{name}". Keep only the latest rename.')
            self._later_names[old] = later

    def latest_name(self, name: str) -> str:
        """Returns the name at the end of the chain of renames, or the name itself if it is not renamed."""
        return self._later_names.get(name.lower(), [name])[-1]

    def oldest_name(self, name: str) -> str:
        """Returns the oldest name that leads to this name, or the name itself if there is none."""
        earlier = [old for old in self._later_names if self.latest_name(old).lower() == name.lower()]
        return max(earlier, key=self._renames_remaining, default=name)

    def is_renamed(self, name: str) -> bool:
        return self.latest_name(name).lower() != name.lower()

    def new_names_for(self, columns: Iterable[str]) -> dict[str, str]:
        """
        Maps each column that is renamed to its new name.

        If several of the columns lead to the same name, only the column with the most recent name is renamed.
        """
        by_latest_name = defaultdict(list)
        new_names = {}
        for name in columns:
            by_latest_name[self.latest_name(name).lower()].append(name)
        for newest, *others in (sorted(names, key=self._renames_remaining) for names in by_latest_name.values()):
            remaining = self._renames_remaining(newest)
            if others and remaining > 0 and self._renames_remaining(others[0]) == remaining:
                raise LakeError(
                    f'renamed_columns would rename both "{newest}" and "{others[0]}" to "{self.latest_name(newest)}". '
                    "Remove one of the two renames."
                )
            if self.latest_name(newest) != newest:
                new_names[newest] = self.latest_name(newest)
        return new_names

    def apply(self, rows: DataFrame) -> DataFrame:
        new = self.new_names_for(rows.columns) if self._later_names else {}
        return rows.toDF(*(new.get(name, name) for name in rows.columns)) if new else rows

    def _renames_remaining(self, name: str) -> int:
        return len(self._later_names[name.lower()]) if self.is_renamed(name) else 0
