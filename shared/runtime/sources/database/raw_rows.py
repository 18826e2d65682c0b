"""A database's rows from raw. A load and a rebuild both read them here, and so agree."""

from collections.abc import Collection

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.filesystem import literal_pattern
from medallion_lake.tables.columns import quoted
from runtime.files.cells.exact import Typed, column_names, typed
from runtime.files.headers import listing, match_titles
from runtime.files.storage import StoredFile
from runtime.sources.batch import no_origin
from runtime.spec import ColumnSpec, JobSpec

ENDING = ".database.parquet"
TYPE = "medallion.type"
"""In a column's metadata: the type that it has unless column_schema gives another."""


def kept_rows(spark: SparkSession, spec: JobSpec, files: dict[str, StoredFile], run_id: str) -> DataFrame | None:
    """None for any other files, such as an export that --source gives."""
    if not all(name.endswith(ENDING) for name in files):
        return None
    rows = spark.read.parquet(*(literal_pattern(file.url) for file in files.values()))
    configured = spec["tables"][0]["columns"]
    listed = listed_columns(rows.columns, configured, "The database")
    columns = []
    for field, name in zip(rows.schema, names_of(rows.columns, listed), strict=True):
        own, value = field.metadata[TYPE], quoted(field.name)
        kind, is_text = listed[field.name]["type"] if field.name in listed else own, field.dataType == T.StringType()
        if kind != own and not is_text:
            value, is_text = as_text(value, own), True
        columns.append(Typed(name, kind, value, is_text))
    columns += [Typed(it["name"], it["type"], "NULL", is_text=False) for it in configured if it not in listed.values()]
    return typed(rows, columns, F.lit(run_id).alias("meta_run_id"), no_origin().alias("__origin"))


def listed_columns(titles: list[str], configured: list[ColumnSpec], source: str) -> dict[str, ColumnSpec]:
    """Returns the entries of column_schema by the titles that they match. One that matches none must be optional."""
    listed = _by_title(titles, configured, source)
    if missing := [it["headers"][0] for it in configured if it not in listed.values() and not it["optional"]]:
        raise LakeError(
            f"{source} lacks the column {listing(missing)}. It has: {listing(titles)}.\n"
            '  In column_schema, list its new name under "aliases", or mark it "optional".'
        )
    return listed


def _by_title(titles: list[str], configured: list[ColumnSpec], source: str) -> dict[str, ColumnSpec]:
    matches = match_titles(titles, configured, source)
    return {title: it for title, it in zip(matches, configured, strict=True) if title}


def names_of(titles: Collection[str], listed: dict[str, ColumnSpec]) -> list[str]:
    """Returns the columns' names in bronze."""
    return column_names(list(titles), {it: listed[it]["name"] for it in listed}, "Name one in column_schema.")


def as_text(value: str, kind: str) -> str:
    """Returns SQL that writes a value of this type in the notation that `exactly` reads."""
    if kind == "binary":
        return f"base64({value})"
    return f"to_json({value})" if "<" in kind else f"string(CAST({value} AS {kind}))"


def recorded_types(spec: JobSpec) -> dict[str, str]:
    """Returns bronze's types by its columns' names, as far as `database.columns` and column_schema tell them."""
    assert spec["source"] and spec["source"]["database"]
    recorded, configured = spec["source"]["database"]["columns"], spec["tables"][0]["columns"]
    listed = _by_title(list(recorded), configured, "database.columns")
    types = dict(zip(names_of(recorded, listed), recorded.values(), strict=True))
    return types | {it["name"]: it["type"] for it in configured}
