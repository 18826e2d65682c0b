"""Defines the guards that can refuse a snapshot. All of them run before anything is written."""

import json
from collections.abc import Callable

from pyspark.sql import DataFrame

from medallion_lake.errors import LakeError, format_count
from medallion_lake.history.config import HistoryConfig
from medallion_lake.history.schema import HistorySchema
from medallion_lake.history.schema_evolution import SchemaPlan
from medallion_lake.history.snapshot import explain
from medallion_lake.history.snapshot.diff import Counts, Diff

_FORCE_ADVICE = "If this is intended, load it with --force (force=True in Python)."
_MASS_CHANGE_THRESHOLD_KEYS = 100
_MAX_LISTED_COLUMNS = 5


def require_same_key(stored_key: list[str], columns: list[str], config: HistoryConfig, path: str) -> None:
    """
    Refuses a config whose key differs from the table's key.

    `stored_key` and `columns` describe the table. The key in `config` must use the new column names, as it does after
    `select_columns`.
    """
    new_names = {old.lower(): new.lower() for old, new in config.renames.new_names_for(columns).items()}
    stored = {new_names.get(name, name) for name in stored_key}
    configured = set(map(str.lower, config.business_key))
    if stored != configured:
        removed = sorted(stored - configured)
        added = sorted(configured - stored)
        advice = "Restore"
        if len(removed) == 1 and len(added) == 1 and added[0] not in map(str.lower, columns):
            advice = f"If the column was renamed, add {_renames_setting({removed[0]: added[0]})}. Otherwise, restore"
        raise LakeError(
            f"The history in {path} is keyed by {', '.join(sorted(stored))}, not by {', '.join(sorted(configured))}. "
            f"{advice} the previous business_key, or run lake rebuild to recreate the history."
        )


def require_unique_keys(diff: Diff, schema: HistorySchema) -> None:
    if diff.conflicting:
        lines = [
            f"{format_count(diff.conflicting, 'key')} {'occurs' if diff.conflicting == 1 else 'occur'} more than once "
            "with different values, so nothing was written.",
            *explain.describe_conflicts(diff, schema),
            "Make the key unique in the source, or add a column to business_key.",
        ]
        raise LakeError("\n  ".join(lines))


def check_snapshot(
    counts: Counts,
    pairs: Callable[[], DataFrame],
    schema_plan: SchemaPlan,
    is_late: bool,
    config: HistoryConfig,
    force: bool,
) -> list[str]:
    """
    Runs the size, rename and mass change guards, and returns the warnings.

    `pairs` returns the old and the new row of each changed key.
    """
    if not force:
        _require_plausible_size(counts, config)
        _require_declared_renames(counts, pairs, schema_plan, is_late)
    return _check_mass_change(counts, pairs, schema_plan.schema, config.max_changed_percent, force)


def _require_plausible_size(counts: Counts, config: HistoryConfig) -> None:
    """Refuses an empty snapshot or a mass removal, because a truncated file looks the same."""
    max_removed_percent, max_removed_keys = config.max_removed_percent, config.max_removed_keys
    if not counts.total and (counts.expired or not config.may_stay_empty):
        raise LakeError(f"The snapshot is empty, so nothing was written. {_FORCE_ADVICE}")
    existing_keys = counts.changed + counts.unchanged + counts.expired
    if counts.expired > max_removed_keys and counts.expired * 100 > max_removed_percent * existing_keys:
        raise LakeError(
            f"The snapshot would remove {counts.expired:,} of {format_count(existing_keys, 'key')} "
            f"({counts.expired / existing_keys:.0%}), above max_removed_percent ({max_removed_percent:g}), "
            f"so nothing was written. {_FORCE_ADVICE}"
        )


def _require_declared_renames(
    counts: Counts, pairs: Callable[[], DataFrame], schema_plan: SchemaPlan, is_late: bool
) -> None:
    if not (counts.changed and schema_plan.absent and schema_plan.added):
        return
    if detected := explain.detect_renames(pairs(), schema_plan.schema, schema_plan.absent, schema_plan.added):
        old, new = next(iter(detected.items()))
        # A late snapshot is older than the table's schema, so its added column has the old name.
        renames = {new: old for old, new in detected.items()} if is_late else detected
        raise LakeError(
            f'The snapshot lacks "{old}", and its new column "{new}" holds the same values. That would give '
            f"{format_count(counts.changed, 'key')} a new version, so nothing was written.\n"
            "  If the column was renamed, add this to temporal_config (a keyword argument in Python): "
            f"{_renames_setting(renames)}\n"
            "  If they are different columns, load the snapshot with --force (force=True in Python)."
        )


def _check_mass_change(
    counts: Counts, pairs: Callable[[], DataFrame], schema: HistorySchema, max_percent: float | None, force: bool
) -> list[str]:
    """Returns a warning if most keys change, and refuses the snapshot if it exceeds `max_changed_percent`."""
    existing_keys = counts.changed + counts.unchanged + counts.expired
    is_over = max_percent is not None and counts.changed * 100 > max_percent * existing_keys
    is_most = max_percent != 100 and counts.changed * 2 > existing_keys
    if not (counts.changed > _MASS_CHANGE_THRESHOLD_KEYS and (is_over or is_most)):
        return []
    columns = explain.count_changed_columns(pairs(), schema)
    column_list = ", ".join(f"{name} ({keys:,})" for name, keys in columns[:_MAX_LISTED_COLUMNS])
    if len(columns) > _MAX_LISTED_COLUMNS:
        column_list += f" and {len(columns) - _MAX_LISTED_COLUMNS} more"
    share = counts.changed / existing_keys
    summary = f"{counts.changed:,} of {format_count(existing_keys, 'key')} ({share:.0%}), in {column_list}"
    advice = "If a column's changes should not create versions, add it to untracked_columns."
    if is_over and not force:
        raise LakeError(
            f"The snapshot would change {summary}. That is above max_changed_percent ({max_percent:g}), so nothing was "
            f"written. {_FORCE_ADVICE} {advice}"
        )
    return [f"The snapshot changes {summary}. {advice}"]


def _renames_setting(renames: dict[str, str]) -> str:
    return f'"renamed_columns": {json.dumps(renames, ensure_ascii=False)}'
