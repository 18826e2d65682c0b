"""
A table's comments in Delta: its description, and each column's, behind any mark of personal data.

A write takes them with it where it can. The rest are set in commits that change no row, which the record of loads takes
for maintenance. `<table>/_comments/` lists those that jobs have given, so that one written by hand is never removed.
"""

import json
from collections.abc import Mapping

from delta import DeltaTable
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from medallion_lake.tables.columns import column, quoted
from medallion_lake.tables.gold import alter, properties_of, setting, string_token
from medallion_lake.tables.load_log import Log
from medallion_lake.tables.pii import MARK
from medallion_lake.tables.side_files import SideFolder
from runtime.spec import JobSpec, Run, TableSpec

_GIVEN = "given.json"


def comments_of(schema: T.StructType | None) -> dict[str, str]:
    return {field.name.lower(): field.metadata.get("comment") or "" for field in schema or ()}


def given_comments(spark: SparkSession, path: str) -> set[str]:
    return set(SideFolder.COMMENTS.of_table(spark, path).read_cache(_GIVEN).get("comments", []))


def commented(rows: DataFrame, spec: JobSpec, table: TableSpec) -> DataFrame:
    """A column that config does not describe keeps the description that it came with, such as its input's."""
    had = comments_of(rows.schema)
    wanted = {name: _comment(spec, table, name, comment) for name, comment in had.items()}
    # The writer refuses two columns of one name, in words of its own.
    if wanted == had or len(had) < len(rows.columns):
        return rows
    changed = {name: {"comment": comment} for name, comment in wanted.items() if comment != had[name]}
    return rows.select(
        *(column(it.name).alias(it.name, metadata=it.metadata | changed.get(it.name.lower(), {})) for it in rows.schema)
    )


def update_comments(spark: SparkSession, spec: JobSpec, run: Run, written: Mapping[str, T.StructType]) -> None:
    """`written` has the columns of the rows that each table has just taken, if it took any."""
    known: set[str] = set()
    for table in spec["tables"]:
        path, schema = run.locate(table["path"]), written.get(table["name"])
        is_described = spec["description"] or table["column_descriptions"] or any(comments_of(schema).values())
        if (is_described or spec["pii_columns"] or given_comments(spark, path)) and Log(spark, path).latest >= 0:
            known |= _update(spark, spec, table, path, schema)
    described = {name for table in spec["tables"] for name in table["column_descriptions"]}
    if written and (unknown := sorted(described - known)):
        run.warnings.append(
            f'column_descriptions names "{unknown[0]}", which is not a column. Choose from: {", ".join(sorted(known))}.'
        )


def _update(spark: SparkSession, spec: JobSpec, table: TableSpec, path: str, written: T.StructType | None) -> set[str]:
    """Returns the names of its columns."""
    given, carried = given_comments(spark, path), comments_of(written)
    delta = DeltaTable.forPath(spark, path)
    stored = delta.toDF()
    had, wanted = comments_of(stored.schema), {}
    for name, comment in had.items():
        # Without rows there is no telling whether a job's comment came from config or from an input.
        is_stale = comment in given and written is not None
        wanted[name] = _comment(spec, table, name, carried.get(name) or ("" if is_stale else comment))
    description = properties_of(delta)["comment"]
    new_description = spec["description"] or ("" if description in given else description)

    ours = {_comment(spec, table, name, carried.get(name, "")) for name in had} | {spec["description"] or ""}
    if ours - given - {""}:
        SideFolder.COMMENTS.of_table(spark, path).write(_GIVEN, json.dumps({"comments": sorted((given | ours) - {""})}))
    if wanted != had:
        # ALTER COLUMN would make a commit for each. Delta refuses a list that drops a column or changes a type.
        kinds = (field.dataType().sql() for field in stored._jdf.schema().fields())
        listed = (
            f"{quoted(field.name)} {kind}{'' if field.nullable else ' NOT NULL'}" + _clause(field, wanted)
            for field, kind in zip(stored.schema, kinds, strict=True)
        )
        alter(spark, path, f"REPLACE COLUMNS ({', '.join(listed)})")
    if new_description != description:
        alter(spark, path, setting({"comment": new_description}))
    return set(had)


def _clause(field: T.StructField, wanted: dict[str, str]) -> str:
    comment = wanted[field.name.lower()]
    return f" COMMENT {string_token(comment)}" if comment or field.metadata.get("comment") else ""


def _comment(spec: JobSpec, table: TableSpec, name: str, otherwise: str) -> str:
    """The mark comes first, so that it outlasts the catalog's limit on length."""
    text = table["column_descriptions"].get(name) or f"{otherwise}. ".removeprefix(f"{MARK}. ").removesuffix(". ")
    return ". ".join(filter(None, [MARK if name in spec["pii_columns"] else "", text]))
