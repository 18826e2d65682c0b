"""Counts the violations of a table's expectations, and describes them in messages."""

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError, describe_error, format_count
from medallion_lake.history.changes.rows import ARRIVAL_COLUMN
from medallion_lake.history.schema import DATE_COLUMN
from medallion_lake.tables.columns import column, quote_name
from medallion_lake.tables.pii import mask_column
from runtime.spec import Expectation
from runtime.transforms.parameters import Context, bind_expression

_MAX_EXAMPLES = 3
_MAX_EXAMPLE_CHARACTERS = 300


def data_columns(names: list[str]) -> list[str]:
    """Returns the names without the columns that a job adds for its own use."""
    return [name for name in names if name not in ("__origin", DATE_COLUMN, ARRIVAL_COLUMN)]


def is_violated(rows: DataFrame, expectation: Expectation, context: Context) -> Column:
    where = f'The condition of the expectation "{expectation["name"]}"'
    return ~parse_condition(rows, expectation["condition"] or "", context, where)


def parse_condition(rows: DataFrame, text: str, context: Context, where: str) -> Column:
    """Parses a SQL condition into a column that is false in place of null. `where` names the condition in errors."""
    try:
        condition = bind_expression(rows, text, context)
        result_type = rows.select(condition).schema[0].dataType
        # Spark accepts aggregates and windows in a select, but rejects them in a filter.
        rows.filter(condition.isNull())
    except AnalysisException as error:
        raise LakeError(f"{where} is not valid: {describe_error(error)}") from None
    if result_type != T.BooleanType():
        raise LakeError(f"{where} gives {result_type.simpleString()}. Make it true or false, as in price > 0.")
    return F.coalesce(condition, F.lit(False))


def count_violations(rows: DataFrame, expectation: Expectation, violated: dict[str, Column], is_kept: Column) -> Column:
    """Returns an aggregate that counts the rows that fail a condition, the duplicates, or the rows below `min_rows`."""
    if expectation["min_rows"]:
        return F.greatest(expectation["min_rows"] - F.count_if(is_kept), F.lit(0))
    if not expectation["unique"]:
        return F.count_if(violated[expectation["name"]])
    known = [name.lower() for name in data_columns(rows.columns)]
    if missing := [name for name in expectation["unique"] if name.lower() not in known]:
        raise LakeError(
            f'The expectation "{expectation["name"]}" names the column "{missing[0]}". Choose from: {", ".join(known)}.'
        )
    return F.count_if(is_kept) - F.count_distinct(F.when(is_kept, F.struct(*map(column, expectation["unique"]))))


def format_summary(expectation: Expectation, table: str, violations: int, read: int) -> str:
    """Returns the first clause of a message about a violated expectation."""
    name = expectation["name"]
    if min_rows := expectation["min_rows"]:
        return f'{table} has {format_count(min_rows - violations, "row")}, which broke "{name}" (at least {min_rows:,})'
    rule = expectation["condition"] or f"unique {', '.join(expectation['unique'] or [])}"
    return f'{violations:,} of {format_count(read, "row")} of {table} broke "{name}" ({rule})'


def format_warning(expectation: Expectation, table: str, violations: int, read: int) -> str:
    summary = format_summary(expectation, table, violations, read)
    if expectation["min_rows"]:
        return f"{summary}."
    outcome = "kept" if expectation["on_violation"] == "warn" else "quarantined"
    return f"{summary} and were {outcome}."


def record_text(rows: DataFrame) -> Column:
    """Returns the line that could not be parsed, or the row as JSON if it was parsed."""
    names = ", ".join(quote_name(name) for name in data_columns(rows.columns))
    return F.expr(f"coalesce(__origin.text, to_json(struct({names})))")


def masked_json(rows: DataFrame, masked_columns: list[str]) -> Column:
    """Returns the row as JSON with personal data masked, for use in a message."""
    return F.to_json(F.struct(*(mask_column(name, masked_columns) for name in data_columns(rows.columns))))


def format_examples(rows: DataFrame, text: Column) -> str:
    """Returns an indented line for each of the first few rows, with the row's location and `text`."""
    unit = " offset " if "_kafka_offset" in rows.columns else " line "
    location = F.concat("__origin.file", F.lit(unit), "__origin.line")
    lines = rows.select(F.concat_ws(" ", location, text).substr(1, _MAX_EXAMPLE_CHARACTERS)).limit(_MAX_EXAMPLES)
    return "".join(f"\n  {row[0]}" for row in lines.collect())


def format_duplicates(rows: DataFrame, expectation: Expectation, masked_columns: list[str]) -> str:
    """Returns an indented line for each of the first few duplicate keys of a `unique` expectation."""
    unique = expectation["unique"]
    if not unique:
        return ""

    def key_json(hidden: list[str]) -> Column:
        return F.to_json(F.struct(*(mask_column(name, hidden) for name in unique)), {"ignoreNullFields": "false"})

    counts = rows.groupBy(key_json([]).alias("key"), key_json(masked_columns)).count()
    duplicates = counts.filter("count > 1").sort("key").limit(_MAX_EXAMPLES).collect()
    return "".join(f"\n  {text[:_MAX_EXAMPLE_CHARACTERS]} is in {count:,} rows" for _, text, count in duplicates)
