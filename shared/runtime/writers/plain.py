"""Tables that hold one snapshot: bronze and silver are replaced, and gold is merged."""

from medallion_lake.tables.plain import Written, merge_table, overwrite_table
from runtime.result import Facts, TableResult
from runtime.writers.request import Delivery


def write_overwrite(it: Delivery) -> tuple[TableResult, Facts]:
    rows = it.checked.rows
    return _result(it, overwrite_table(rows.sparkSession, rows, it.path, it.entry, it.spec["grain"] == "day")), {}


def write_merge(it: Delivery) -> tuple[TableResult, Facts]:
    rows, write = it.checked.rows, it.spec["write"]
    assert write["mode"] == "merge"
    whole_days = it.spec["grain"] == "day"
    return _result(
        it, merge_table(rows.sparkSession, rows, it.path, it.entry, write["deletion_vectors"], whole_days)
    ), {}


def _result(it: Delivery, written: Written) -> TableResult:
    return TableResult(
        name=it.name,
        rows=written.rows,
        version=written.version,
        data_changed=written.data_changed,
        schema_changed=written.schema_changed,
    )
