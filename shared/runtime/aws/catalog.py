"""Keeps the Glue catalog's columns equal to those in each table's log, and marks those of personal data."""

from copy import deepcopy
from typing import Any

import boto3
from pyspark.sql import SparkSession
from pyspark.sql import types as T

from runtime.errors import LakeError
from runtime.spec import JobSpec, NamedPath, Run
from runtime.tables.columns import nullable
from runtime.tables.personal import MARK

# GetTable returns more than UpdateTable accepts.
_TABLE_INPUT = (
    "Name",
    "Description",
    "Owner",
    "Retention",
    "StorageDescriptor",
    "PartitionKeys",
    "TableType",
    "Parameters",
)


def sync_catalog(spark: SparkSession, spec: JobSpec, run: Run) -> list[str]:
    """Updates the tables that the stack declares. Returns the crawlers of the others, where those are out of date."""
    glue, crawlers = boto3.client("glue"), []
    owners: list[tuple[NamedPath, str | None]] = [(table, table["crawler"]) for table in spec["tables"]]
    owners += [(table["quarantine"], None) for table in spec["tables"] if table["quarantine"]]
    for table, crawler in owners:
        schema = spark.read.format("delta").load(run.locate(table["path"])).schema
        columns = [{"Name": field.name.lower(), "Type": _catalog_type(field.dataType)} for field in schema]
        try:
            entry = glue.get_table(DatabaseName=spec["database"], Name=table["name"])["Table"]
        except glue.exceptions.EntityNotFoundException:
            if not crawler:
                raise LakeError(
                    f"The data is loaded, but {spec['database']}.{table['name']} was deleted from the catalog. "
                    f"Destroy the stack of {spec['id']} and deploy it again, which touches none of its files."
                ) from None
            crawlers.append(crawler)
            continue
        before = deepcopy(entry)
        if _comparable(_listed(entry)) != _comparable(columns):
            if crawler:
                crawlers.append(crawler)
            else:
                entry["StorageDescriptor"]["Columns"] = columns
        for column in _listed(entry) if spec["pii_columns"] else []:
            _mark(column, column["Name"].lower() in spec["pii_columns"])
        if entry != before:
            table_input = {key: entry[key] for key in _TABLE_INPUT if key in entry}
            glue.update_table(DatabaseName=spec["database"], TableInput=table_input)
    return crawlers


def _listed(entry: dict[str, Any]) -> list[dict[str, Any]]:
    return [*entry["StorageDescriptor"].get("Columns", []), *entry.get("PartitionKeys", [])]


def _mark(column: dict[str, Any], is_personal: bool) -> None:
    if is_personal:
        column["Comment"] = MARK
    elif column.get("Comment") == MARK:
        del column["Comment"]


def _catalog_type(kind: T.DataType) -> str:
    return nullable(kind, lambda leaf: T.TimestampType() if leaf == T.TimestampNTZType() else leaf).simpleString()


def _comparable(columns: list[dict[str, str]]) -> set[tuple[str, str]]:
    return {(column["Name"].lower(), column["Type"].lower().replace(" ", "")) for column in columns}
