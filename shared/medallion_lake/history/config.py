"""Defines the settings of a history."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from medallion_lake.errors import LakeError
from medallion_lake.history.grain import GRAINS, Grain
from medallion_lake.history.renames import Renames


@dataclass(frozen=True)
class HistoryConfig:
    """The keys of a dataset's `temporal_config`. A single name is accepted in place of a list of columns."""

    business_key: Sequence[str]
    business_columns: Sequence[str] | None = None
    """The columns to store besides the key. None selects all columns except `meta_*` and `_*`."""
    untracked_columns: Sequence[str] = ()
    """These columns are stored, but a change in them does not create a new version."""
    renamed_columns: Mapping[str, str] = field(default_factory=dict)
    """Maps old names to new ones."""
    grain: str = "day"
    pii_columns: Sequence[str] = ()
    """The values of these columns are masked in errors, warnings and examples."""
    max_removed_percent: float = 30
    max_removed_keys: int = 100
    max_changed_percent: float | None = None
    deletion_vectors: bool = True
    """This setting applies only when the table is created."""
    may_stay_empty: bool = False
    """Whether an empty snapshot is accepted if it removes no key."""

    def __post_init__(self) -> None:
        if self.grain not in GRAINS:
            raise LakeError(f'{self.grain!r} is not a valid grain. Use "day" or "timestamp".')
        for name in ("business_key", "business_columns", "untracked_columns", "pii_columns"):
            if (names := getattr(self, name)) is not None:
                object.__setattr__(self, name, as_list(names))

    @property
    def time_grain(self) -> Grain:
        return GRAINS[self.grain]

    @cached_property
    def renames(self) -> Renames:
        return Renames(self.renamed_columns)


def as_list(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
