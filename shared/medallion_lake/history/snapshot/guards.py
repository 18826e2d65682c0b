"""Reasons to refuse a snapshot. All are checked before anything is written."""

import json
from collections.abc import Callable

from pyspark.sql import DataFrame

from medallion_lake.errors import LakeError, count_of
from medallion_lake.history.config import HistoryConfig
from medallion_lake.history.schema import Layout
from medallion_lake.history.schema_evolution import Fit
from medallion_lake.history.snapshot import explain
from medallion_lake.history.snapshot.diff import Counts, Diff

_FORCE = "If that is right, load it with --force (force=True in Python)."
_FEW_KEYS = 100
_SHOWN_COLUMNS = 5


def require_same_key(stored_key: list[str], columns: list[str], config: HistoryConfig, path: str) -> None:
    """`stored_key` and `columns` are the table's. The key of `config` must have the new names, as `chosen` gives it."""
    new_names = {old.lower(): new.lower() for old, new in config.renames.of(columns).items()}
    stored, wanted = {new_names.get(it, it) for it in stored_key}, set(map(str.lower, config.business_key))
    if stored != wanted:
        gone, new = sorted(stored - wanted), sorted(wanted - stored)
        is_renamed = len(gone) == len(new) == 1 and new[0] not in map(str.lower, columns)
        raise LakeError(
            f"The history in {path} is keyed by {', '.join(sorted(stored))}, not by {', '.join(sorted(wanted))}. "
            + (f"If the column was renamed, add {_line({gone[0]: new[0]})}. Otherwise put" if is_renamed else "Put")
            + " business_key back, or make the history again with lake rebuild."
        )


def require_unique_keys(diff: Diff, layout: Layout) -> None:
    if diff.conflicting:
        lines = [
            f"{count_of(diff.conflicting, 'key')} {'occurs' if diff.conflicting == 1 else 'occur'} more than once "
            "with different values, so nothing was written.",
            *explain.conflicts(diff, layout),
            "Make the key unique in the source, or add a column to business_key.",
        ]
        raise LakeError("\n  ".join(lines))


def judge(
    counts: Counts, pairs: Callable[[], DataFrame], fit: Fit, is_late: bool, config: HistoryConfig, force: bool
) -> list[str]:
    """Returns the warnings. `pairs` gives the old and the new row of each changed key."""
    if not force:
        _require_plausible_size(counts, config.max_removed_percent, config.max_removed_keys)
        _require_declared_renames(counts, pairs, fit, is_late)
    return _mass_change(counts, pairs, fit.layout, config.max_changed_percent, force)


def _require_plausible_size(diff: Counts, max_removed_percent: float, max_removed_keys: int) -> None:
    """A cut-off file looks just like a mass removal."""
    if not diff.total:
        raise LakeError(f"The snapshot is empty, so nothing was written. {_FORCE}")
    in_force = diff.changed + diff.unchanged + diff.expired
    if diff.expired > max_removed_keys and diff.expired * 100 > max_removed_percent * in_force:
        raise LakeError(
            f"The snapshot would remove {diff.expired:,} of {count_of(in_force, 'key')} "
            f"({diff.expired / in_force:.0%}), above max_removed_percent ({max_removed_percent:g}), "
            f"so nothing was written. {_FORCE}"
        )


def _require_declared_renames(diff: Counts, pairs: Callable[[], DataFrame], fit: Fit, is_late: bool) -> None:
    if not (diff.changed and fit.absent and fit.added):
        return
    if moved := explain.moved_columns(pairs(), fit.layout, fit.absent, fit.added):
        old, new = next(iter(moved.items()))
        # A late snapshot has the earlier name.
        renames = {new: old for old, new in moved.items()} if is_late else moved
        raise LakeError(
            f'The snapshot lacks "{old}", and its new column "{new}" holds the same values. That would give '
            f"{count_of(diff.changed, 'key')} a new version, so nothing was written.\n"
            f"  If it was renamed, add this to temporal_config (a keyword in Python): {_line(renames)}\n"
            "  If they are different columns, load it with --force (force=True in Python)."
        )


def _mass_change(
    diff: Counts, pairs: Callable[[], DataFrame], layout: Layout, max_percent: float | None, force: bool
) -> list[str]:
    """The warning, if it is due. Above a percentage that was set, it is a refusal."""
    in_force = diff.changed + diff.unchanged + diff.expired
    is_over = max_percent is not None and diff.changed * 100 > max_percent * in_force
    is_most = max_percent != 100 and diff.changed * 2 > in_force
    if not (diff.changed > _FEW_KEYS and (is_over or is_most)):
        return []
    columns = explain.changing_columns(pairs(), layout)
    named = ", ".join(f"{name} ({keys:,})" for name, keys in columns[:_SHOWN_COLUMNS])
    named += f" and {len(columns) - _SHOWN_COLUMNS} more" if columns[_SHOWN_COLUMNS:] else ""
    facts = f"{diff.changed:,} of {count_of(in_force, 'key')} ({diff.changed / in_force:.0%}), in {named}"
    advice = "List a column whose changes are no history in untracked_columns."
    if is_over and not force:
        raise LakeError(
            f"The snapshot would change {facts}. That is above max_changed_percent ({max_percent:g}), so nothing was "
            f"written. {_FORCE} {advice}"
        )
    return [f"The snapshot changes {facts}. {advice}"]


def _line(renames: dict[str, str]) -> str:
    return f'"renamed_columns": {json.dumps(renames, ensure_ascii=False)}'
