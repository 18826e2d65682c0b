"""Defines the library's original public function, which loads one snapshot through `HistoryTable`."""

import datetime as dt
from collections.abc import Mapping, Sequence

from pyspark.sql import DataFrame, SparkSession

from medallion_lake.errors import LakeError
from medallion_lake.history.config import HistoryConfig
from medallion_lake.history.queries import get_changes_for_date, get_current_records, get_records_as_of
from medallion_lake.history.results import LoadResult
from medallion_lake.history.table import HistoryTable, JobDetails

__all__ = [
    "LakeError",
    "LoadResult",
    "apply_temporal_versioning_delta",
    "get_changes_for_date",
    "get_current_records",
    "get_records_as_of",
]


def apply_temporal_versioning_delta(
    spark: SparkSession,
    incoming_df: DataFrame,
    gold_path: str,
    business_key: str | Sequence[str],
    business_columns: Sequence[str] | None,
    run_date: dt.date | str,
    run_id: str,
    *,
    force: bool = False,
    dry_run: bool = False,
    source_file: str | None = None,
    max_removed_percent: float = 30,
    max_removed_keys: int = 100,
    deletion_vectors: bool = True,
    examples: bool = False,
    sample: bool = False,
    pii_columns: Sequence[str] = (),
    untracked_columns: Sequence[str] = (),
    renamed_columns: Mapping[str, str] | None = None,
    max_changed_percent: float | None = None,
    grain: str = "day",
) -> LoadResult:
    """
    Records `incoming_df` as the full snapshot of `run_date`, in at most one commit. Raises LakeError if it is refused.

    - `business_columns=None` stores all columns except `meta_*` and `_*`.
    - `force` accepts an empty snapshot, a mass removal, a mass change, or a column that appears to have been renamed.
    - `dry_run` returns the result without writing.
    - `examples` adds a few example changes to the result. `dry_run` implies it.
    - `deletion_vectors` applies only when the table is created.
    - `sample` flags the load as made-up data in the load log.
    - `pii_columns` are masked in errors and examples.
    - `untracked_columns` are stored, but a change in them does not create a new version.
    - `renamed_columns` maps old names to new names.
    - `grain="timestamp"` allows `run_date` to be a time. A time without a zone is read as UTC.
    """
    config = HistoryConfig(
        business_key=business_key,
        business_columns=business_columns,
        untracked_columns=untracked_columns or (),
        renamed_columns=renamed_columns or {},
        grain=grain,
        pii_columns=pii_columns,
        max_removed_percent=max_removed_percent,
        max_removed_keys=max_removed_keys,
        max_changed_percent=max_changed_percent,
        deletion_vectors=deletion_vectors,
    )
    return HistoryTable(spark, gold_path, config).load_snapshot(
        incoming_df,
        run_date,
        run_id=run_id,
        source_file=source_file,
        force=force,
        dry_run=dry_run,
        examples=examples,
        job=JobDetails(sample=sample),
    )
