"""Tables that hold one snapshot: bronze and silver are replaced, and gold is merged."""

from medallion_lake.tables.plain import Written, merge_table, overwrite_table
from runtime.result import TableResult
from runtime.spec import MergeSpec
from runtime.writers.request import WriteRequest


def write_overwrite(it: WriteRequest) -> TableResult:
    rows, whole_days = it.rows, it.spec["grain"] == "day"
    return _result(it, overwrite_table(rows.sparkSession, rows, it.path, it.entry, whole_days))


def write_merge(it: WriteRequest, write: MergeSpec) -> TableResult:
    rows, whole_days = it.rows, it.spec["grain"] == "day"
    return _result(it, merge_table(rows.sparkSession, rows, it.path, it.entry, write["deletion_vectors"], whole_days))


def _result(it: WriteRequest, written: Written) -> TableResult:
    return TableResult(
        name=it.name,
        rows=written.rows,
        version=written.version,
        data_changed=written.data_changed,
        schema_changed=written.schema_changed,
    )
