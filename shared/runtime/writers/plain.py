"""Writes a table that holds one snapshot. Bronze and silver tables are overwritten, and gold tables are merged."""

from medallion_lake.tables.plain import PlainWriteResult, merge_table, overwrite_table
from runtime.result import TableResult
from runtime.spec import MergeSpec
from runtime.writers.request import WriteRequest


def write_overwrite(request: WriteRequest) -> TableResult:
    rows = request.rows
    whole_days = request.spec["grain"] == "day"
    written = overwrite_table(
        rows.sparkSession, rows, request.path, request.entry, whole_days, request.unchanged_fingerprint
    )
    return _table_result(request.name, written)


def write_merge(request: WriteRequest, write: MergeSpec) -> TableResult:
    rows = request.rows
    whole_days = request.spec["grain"] == "day"
    written = merge_table(
        rows.sparkSession,
        rows,
        request.path,
        request.entry,
        write["deletion_vectors"],
        whole_days,
        request.unchanged_fingerprint,
    )
    return _table_result(request.name, written)


def _table_result(name: str, written: PlainWriteResult) -> TableResult:
    return TableResult(
        name=name,
        rows=written.rows,
        version=written.version,
        data_changed=written.data_changed,
        schema_changed=written.schema_changed,
    )
