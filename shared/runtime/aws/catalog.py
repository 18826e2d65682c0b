"""Keeps the location, columns and comments of each table's entry in the Glue catalog up to date."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

from botocore.exceptions import ClientError
from pyspark.sql import SparkSession
from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.tables.columns import as_nullable
from medallion_lake.tables.pii import PII_TAG
from runtime.aws.clients import create_client
from runtime.spec import JobSpec, NamedPath, Run
from runtime.writers.comments import column_comments, read_job_comments

# GetTable returns more keys than UpdateTable accepts.
_TABLE_INPUT_KEYS = (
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
    """Updates the tables that the stack declares. Returns the crawlers of any crawled tables that are out of date."""
    glue = create_client("glue")
    crawlers = []
    creates_entries = any(table.get("is_registered_by_job") for table in spec["tables"])
    tables_and_crawlers: list[tuple[NamedPath, str | None]] = [(table, table["crawler"]) for table in spec["tables"]]
    tables_and_crawlers += [(table["quarantine"], None) for table in spec["tables"] if table["quarantine"]]
    for table, crawler in tables_and_crawlers:
        schema = spark.read.format("delta").load(run.locate(table["path"])).schema
        columns = [{"Name": field.name.lower(), "Type": _catalog_type(field.dataType)} for field in schema]
        name = f"{spec['database']}.{table['name']}"
        try:
            with _explain_lake_formation_errors(name):
                entry = glue.get_table(DatabaseName=spec["database"], Name=table["name"])["Table"]
        except glue.exceptions.EntityNotFoundException:
            if crawler:
                crawlers.append(crawler)
                continue
            if not creates_entries:
                raise LakeError(
                    f"The data is loaded, but {name} was deleted from the catalog. "
                    f"Destroy the stack of {spec['id']} and deploy it again. This does not touch the table's files."
                ) from None
            entry = _new_entry(table["name"], run.locate(table["path"]), columns)
            with _explain_lake_formation_errors(name):
                glue.create_table(DatabaseName=spec["database"], TableInput=entry)
        before = deepcopy(entry)
        moved = _relocate(entry, name, table["path"], run)
        if moved or _normalize(_all_columns(entry)) != _normalize(columns):
            if crawler:
                crawlers.append(crawler)
            else:
                entry["StorageDescriptor"]["Columns"] = columns
                # A crawler may have made the entry of an adopted table, with the partition columns listed apart.
                if entry.get("PartitionKeys"):
                    entry["PartitionKeys"] = []
        if table in spec["tables"]:
            _set_comments(
                entry, spec["description"], column_comments(schema), read_job_comments(spark, run.locate(table["path"]))
            )
        if entry != before:
            table_input = {key: entry[key] for key in _TABLE_INPUT_KEYS if key in entry}
            with _explain_lake_formation_errors(name):
                glue.update_table(DatabaseName=spec["database"], TableInput=table_input)
    return crawlers


def _new_entry(name: str, location: str, columns: list[dict[str, str]]) -> dict[str, Any]:
    """Returns the same entry that lib/stacks/dataset/catalog.ts declares for the table of any other dataset."""
    return {
        "Name": name,
        "TableType": "EXTERNAL_TABLE",
        "Parameters": {"EXTERNAL": "TRUE", "spark.sql.sources.provider": "delta", "table_type": "delta"},
        "StorageDescriptor": {
            "Location": location,
            "Columns": columns,
            "InputFormat": "org.apache.hadoop.mapred.SequenceFileInputFormat",
            "OutputFormat": "org.apache.hadoop.hive.ql.io.HiveSequenceFileOutputFormat",
            "SerdeInfo": {
                "SerializationLibrary": "org.apache.hadoop.hive.serde2.lazy.LazySimpleSerDe",
                "Parameters": {"serialization.format": "1", "path": location},
            },
        },
    }


@contextmanager
def _explain_lake_formation_errors(name: str) -> Iterator[None]:
    try:
        yield
    except ClientError as error:
        if "Lake Formation" not in str(error):
            raise
        raise LakeError(
            f"The data is loaded, but Lake Formation denies the job access to {name} "
            f"({error.response['Error']['Message']}). Set lake_formation for this environment in config.json, with "
            "bucket_registered if the bucket is registered with Lake Formation, and deploy."
        ) from None


def _relocate(entry: dict[str, Any], name: str, path: str, run: Run) -> bool:
    """
    Points the catalog entry at the table's location. Returns whether the location changed.

    A table moves but keeps its name when its dataset is renamed, or changes between one table and several. A crawler
    would leave the entry on the old files, and register the new files under the same name with a hash appended.
    """
    storage = entry["StorageDescriptor"]
    location = run.locate(path)
    old_location = storage.get("Location", location).rstrip("/")
    if old_location == location:
        return False
    if f"/{path.partition('/')[0]}/" not in old_location:
        raise LakeError(
            f"The data is loaded, but the name {name} is taken by {old_location or 'a view'}, which is not a "
            "medallion-lake table. Delete that entry from the catalog, or rename the dataset's table."
        )
    # The location also appears as the SerDe's path and in a crawler's parameters.
    for fields in (storage, storage.get("SerdeInfo", {}).get("Parameters", {}), entry.get("Parameters", {})):
        fields |= {
            key: text.replace(old_location, location)
            for key, text in fields.items()
            if text in (old_location, f"{old_location}/")
        }
    if "AdditionalLocations" in storage:
        storage["AdditionalLocations"] = [
            text.replace(old_location, location) for text in storage["AdditionalLocations"]
        ]
    return True


def _all_columns(entry: dict[str, Any]) -> list[dict[str, Any]]:
    return [*entry["StorageDescriptor"].get("Columns", []), *entry.get("PartitionKeys", [])]


def _set_comments(
    entry: dict[str, Any], description: str | None, comments: dict[str, str], job_comments: set[str]
) -> None:
    """Sets the description and comments. Text that a person wrote in the catalog stays unless the table has its own."""
    column_fields = [(column, "Comment", comments.get(column["Name"].lower()), 255) for column in _all_columns(entry)]
    for fields, key, text, max_bytes in [(entry, "Description", description, 2048), *column_fields]:
        if text:
            fields[key] = _to_single_line(text, max_bytes)
        elif fields.get(key) in {_to_single_line(comment, max_bytes) for comment in (*job_comments, PII_TAG)}:
            del fields[key]


def _to_single_line(text: str, max_bytes: int) -> str:
    """Makes the text acceptable to the catalog, which refuses control characters and limits the length in bytes."""
    line = re.sub(r"[\s\x00-\x1f]+", " ", text).strip().encode()
    return line.decode() if len(line) <= max_bytes else line[: max_bytes - 3].decode(errors="ignore") + "..."


def _catalog_type(data_type: T.DataType) -> str:
    return as_nullable(
        data_type, lambda leaf: T.TimestampType() if leaf == T.TimestampNTZType() else leaf
    ).simpleString()


def _normalize(columns: list[dict[str, str]]) -> set[tuple[str, str]]:
    return {(column["Name"].lower(), column["Type"].lower().replace(" ", "")) for column in columns}
