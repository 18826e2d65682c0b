"""Keeps each table's entry in the Glue catalog true: its location, its columns, and its comments."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

import boto3
from botocore.exceptions import ClientError
from pyspark.sql import SparkSession
from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.tables.columns import nullable
from medallion_lake.tables.pii import MARK
from runtime.spec import JobSpec, NamedPath, Run
from runtime.writers.comments import comments_of, given_comments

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
        name = f"{spec['database']}.{table['name']}"
        try:
            with _explaining_denials(name):
                entry = glue.get_table(DatabaseName=spec["database"], Name=table["name"])["Table"]
        except glue.exceptions.EntityNotFoundException:
            if not crawler:
                raise LakeError(
                    f"The data is loaded, but {name} was deleted from the catalog. "
                    f"Destroy the stack of {spec['id']} and deploy it again, which touches none of its files."
                ) from None
            crawlers.append(crawler)
            continue
        before = deepcopy(entry)
        moved = _relocate(entry, name, table["path"], run)
        if moved or _comparable(_listed(entry)) != _comparable(columns):
            if crawler:
                crawlers.append(crawler)
            else:
                entry["StorageDescriptor"]["Columns"] = columns
        if table in spec["tables"]:
            _describe(entry, spec["description"], comments_of(schema), given_comments(spark, run.locate(table["path"])))
        if entry != before:
            table_input = {key: entry[key] for key in _TABLE_INPUT if key in entry}
            with _explaining_denials(name):
                glue.update_table(DatabaseName=spec["database"], TableInput=table_input)
    return crawlers


@contextmanager
def _explaining_denials(name: str) -> Iterator[None]:
    try:
        yield
    except ClientError as error:
        if "Lake Formation" not in str(error):
            raise
        raise LakeError(
            f"The data is loaded, but Lake Formation keeps the job from {name} ({error.response['Error']['Message']}). "
            "Set lake_formation for this environment in config.json, with bucket_registered if it is, and deploy."
        ) from None


def _relocate(entry: dict[str, Any], name: str, path: str, run: Run) -> bool:
    """
    A table keeps its name and moves when its dataset is renamed, or goes from one table to several or back. A crawler
    would leave the entry on the old files, and register the new ones under the name with a hash added.
    """
    storage, location = entry["StorageDescriptor"], run.locate(path)
    old = storage.get("Location", location).rstrip("/")
    if old == location:
        return False
    if f"/{path.partition('/')[0]}/" not in old:
        raise LakeError(
            f"The data is loaded, but the name {name} is taken by {old or 'a view'}, which is no table of a lake. "
            "Delete that from the catalog, or rename the dataset's table."
        )
    # The address recurs, as the SerDe's path and in a crawler's parameters.
    for fields in (storage, storage.get("SerdeInfo", {}).get("Parameters", {}), entry.get("Parameters", {})):
        fields |= {key: text.replace(old, location) for key, text in fields.items() if text in (old, f"{old}/")}
    if "AdditionalLocations" in storage:
        storage["AdditionalLocations"] = [text.replace(old, location) for text in storage["AdditionalLocations"]]
    return True


def _listed(entry: dict[str, Any]) -> list[dict[str, Any]]:
    return [*entry["StorageDescriptor"].get("Columns", []), *entry.get("PartitionKeys", [])]


def _describe(entry: dict[str, Any], description: str | None, comments: dict[str, str], given: set[str]) -> None:
    """What somebody wrote in the catalog stays, until the lake has something to say there."""
    places = [(column, "Comment", comments.get(column["Name"].lower()), 255) for column in _listed(entry)]
    for fields, key, text, most in [(entry, "Description", description, 2048), *places]:
        if text:
            fields[key] = _one_line(text, most)
        elif fields.get(key) in {_one_line(each, most) for each in (*given, MARK)}:
            del fields[key]


def _one_line(text: str, most: int) -> str:
    """The catalog refuses control characters, and limits a text's bytes."""
    line = re.sub(r"[\s\x00-\x1f]+", " ", text).strip().encode()
    return line.decode() if len(line) <= most else line[: most - 3].decode(errors="ignore") + "..."


def _catalog_type(kind: T.DataType) -> str:
    return nullable(kind, lambda leaf: T.TimestampType() if leaf == T.TimestampNTZType() else leaf).simpleString()


def _comparable(columns: list[dict[str, str]]) -> set[tuple[str, str]]:
    return {(column["Name"].lower(), column["Type"].lower().replace(" ", "")) for column in columns}
