"""
Maintains a Delta table's description and column comments. The comment of a PII column begins with the PII tag.

Where possible, a write includes the comments. The remaining comments are set in commits that change no row, which the
load log records as maintenance. `<table>/_comments/` lists the comments that jobs have written, so that a comment
written by hand is never removed.
"""

import json
from collections.abc import Mapping

from delta import DeltaTable
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from medallion_lake.tables.columns import column, quote_name
from medallion_lake.tables.gold import alter_table, get_table_properties, quote_string, set_properties_clause
from medallion_lake.tables.load_log import DeltaLogFiles
from medallion_lake.tables.pii import PII_TAG
from medallion_lake.tables.side_files import SideFolder
from runtime.spec import JobSpec, Run, TableSpec

_JOB_COMMENTS_FILE = "given.json"


def column_comments(schema: T.StructType | None) -> dict[str, str]:
    return {field.name.lower(): field.metadata.get("comment") or "" for field in schema or ()}


def read_job_comments(spark: SparkSession, path: str) -> set[str]:
    """Returns every comment that a job has ever written to the table."""
    return set(SideFolder.COMMENTS.of_table(spark, path).read_cache(_JOB_COMMENTS_FILE).get("comments", []))


def with_comments(rows: DataFrame, spec: JobSpec, table: TableSpec) -> DataFrame:
    """
    Adds the configured comments to the columns. Other columns keep the comments that they have, such as an input's.
    """
    current = column_comments(rows.schema)
    wanted = {name: _build_comment(spec, table, name, comment) for name, comment in current.items()}
    # Duplicate column names are left for the writer to refuse, with a clearer message.
    if wanted == current or len(current) < len(rows.columns):
        return rows
    changed = {name: {"comment": comment} for name, comment in wanted.items() if comment != current[name]}
    return rows.select(
        *(
            column(field.name).alias(field.name, metadata=field.metadata | changed.get(field.name.lower(), {}))
            for field in rows.schema
        )
    )


def update_comments(spark: SparkSession, spec: JobSpec, run: Run, written: Mapping[str, T.StructType]) -> None:
    """Brings each table's comments up to date. `written` has the schema of the rows just written, by table name."""
    known_columns: set[str] = set()
    for table in spec["tables"]:
        path = run.locate(table["path"])
        schema = written.get(table["name"])
        is_described = spec["description"] or table["column_descriptions"] or any(column_comments(schema).values())
        if (is_described or spec["pii_columns"] or read_job_comments(spark, path)) and DeltaLogFiles(
            spark, path
        ).latest >= 0:
            known_columns |= _update_table(spark, spec, table, path, schema)
    described = {name for table in spec["tables"] for name in table["column_descriptions"]}
    if written and (unknown := sorted(described - known_columns)):
        choices = ", ".join(sorted(known_columns))
        run.warnings.append(f'column_descriptions names "{unknown[0]}", which is not a column. Choose from: {choices}.')


def _update_table(
    spark: SparkSession, spec: JobSpec, table: TableSpec, path: str, written: T.StructType | None
) -> set[str]:
    """Updates the comments of one table. Returns the table's column names."""
    job_comments = read_job_comments(spark, path)
    incoming = column_comments(written)
    delta = DeltaTable.forPath(spark, path)
    stored = delta.toDF()
    current = column_comments(stored.schema)
    wanted = {}
    for name, comment in current.items():
        # If no rows were written, it is unknown whether a job's comment came from the config or from an input.
        is_stale = comment in job_comments and written is not None
        wanted[name] = _build_comment(spec, table, name, incoming.get(name) or ("" if is_stale else comment))
    description = get_table_properties(delta)["comment"]
    new_description = spec["description"] or ("" if description in job_comments else description)

    generated = {_build_comment(spec, table, name, incoming.get(name, "")) for name in current} | {
        spec["description"] or ""
    }
    if generated - job_comments - {""}:
        SideFolder.COMMENTS.of_table(spark, path).write(
            _JOB_COMMENTS_FILE, json.dumps({"comments": sorted((job_comments | generated) - {""})})
        )
    if wanted != current:
        # ALTER COLUMN would make one commit per column. REPLACE COLUMNS is safe, because Delta refuses a list that
        # drops a column or changes a type.
        sql_types = (field.dataType().sql() for field in stored._jdf.schema().fields())
        definitions = (
            f"{quote_name(field.name)} {sql_type}{'' if field.nullable else ' NOT NULL'}"
            + _comment_clause(field, wanted)
            for field, sql_type in zip(stored.schema, sql_types, strict=True)
        )
        alter_table(spark, path, f"REPLACE COLUMNS ({', '.join(definitions)})")
    if new_description != description:
        alter_table(spark, path, set_properties_clause({"comment": new_description}))
    return set(current)


def _comment_clause(field: T.StructField, wanted: dict[str, str]) -> str:
    comment = wanted[field.name.lower()]
    return f" COMMENT {quote_string(comment)}" if comment or field.metadata.get("comment") else ""


def _build_comment(spec: JobSpec, table: TableSpec, name: str, fallback: str) -> str:
    """Returns a column's comment. The PII tag comes first, so that it survives the catalog's length limit."""
    untagged_fallback = "" if fallback == PII_TAG else fallback.removeprefix(f"{PII_TAG}. ")
    text = table["column_descriptions"].get(name) or untagged_fallback
    if name not in spec["pii_columns"]:
        return text
    return f"{PII_TAG}. {text}" if text else PII_TAG
