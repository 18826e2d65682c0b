"""Converts the job spec of a history into the library's `HistoryConfig`."""

from medallion_lake.history.config import HistoryConfig
from runtime.spec import JobSpec, history_spec


def history_config(spec: JobSpec) -> HistoryConfig:
    write = history_spec(spec)
    assert write
    return HistoryConfig(
        business_key=write["business_key"],
        business_columns=write["business_columns"],
        untracked_columns=write["untracked_columns"],
        renamed_columns=write["renamed_columns"],
        grain=spec["grain"],
        pii_columns=spec["masked_columns"],
        max_removed_percent=write["max_removed_percent"],
        max_removed_keys=write["max_removed_keys"],
        max_changed_percent=write["max_changed_percent"],
        deletion_vectors=write["deletion_vectors"],
        may_stay_empty=write.get("may_stay_empty", False),
    )
