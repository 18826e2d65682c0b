"""A table's expectations: what counts as breaking one, and what to say about it."""

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError, count_of, describe
from medallion_lake.history.changes.rows import ARRIVAL
from medallion_lake.history.schema import DATE
from medallion_lake.tables.columns import column, quoted
from medallion_lake.tables.pii import masked
from runtime.spec import Expectation
from runtime.transforms.parameters import Context, bound_expression

_EXAMPLES = 3


def data_columns(names: list[str]) -> list[str]:
    return [name for name in names if name not in ("__origin", DATE, ARRIVAL)]


def violated(rows: DataFrame, expectation: Expectation, context: Context) -> Column:
    where = f'The condition of the expectation "{expectation["name"]}"'
    return ~holds(rows, expectation["condition"] or "", context, where)


def holds(rows: DataFrame, text: str, context: Context, where: str) -> Column:
    """Never NULL."""
    try:
        condition = bound_expression(rows, text, context)
        kind = rows.select(condition).schema[0].dataType
        rows.filter(condition.isNull())
    except AnalysisException as error:
        raise LakeError(f"{where} is wrong: {describe(error)}") from None
    if kind != T.BooleanType():
        raise LakeError(f"{where} gives {kind.simpleString()}. Make it true or false, as in price > 0.")
    return F.coalesce(condition, F.lit(False))


def violations(rows: DataFrame, expectation: Expectation, broken: dict[str, Column], kept: Column) -> Column:
    """The rows that break a condition, those that repeat an earlier one, or those that are lacking."""
    if expectation["min_rows"]:
        return F.greatest(expectation["min_rows"] - F.count_if(kept), F.lit(0))
    if not expectation["unique"]:
        return F.count_if(broken[expectation["name"]])
    known = [name.lower() for name in data_columns(rows.columns)]
    if missing := [name for name in expectation["unique"] if name.lower() not in known]:
        raise LakeError(
            f'The expectation "{expectation["name"]}" names the column "{missing[0]}". Choose from: {", ".join(known)}.'
        )
    return F.count_if(kept) - F.count_distinct(F.when(kept, F.struct(*map(column, expectation["unique"]))))


def verdict(expectation: Expectation, table: str, number: int, read: int) -> str:
    """The start of a sentence on an expectation with so many violations."""
    name = expectation["name"]
    if least := expectation["min_rows"]:
        return f'{table} has {count_of(least - number, "row")}, which broke "{name}" (at least {least:,})'
    rule = expectation["condition"] or f"unique {', '.join(expectation['unique'] or [])}"
    return f'{number:,} of {count_of(read, "row")} of {table} broke "{name}" ({rule})'


def warning(expectation: Expectation, table: str, number: int, read: int) -> str:
    fate = " and were kept" if expectation["on_violation"] == "warn" else " and were quarantined"
    return f"{verdict(expectation, table, number, read)}{'' if expectation['min_rows'] else fate}."


def record_text(rows: DataFrame) -> Column:
    """The line that could not be parsed, or else the row as JSON."""
    names = ", ".join(quoted(name) for name in data_columns(rows.columns))
    return F.expr(f"coalesce(__origin.text, to_json(struct({names})))")


def masked_text(rows: DataFrame, personal: list[str]) -> Column:
    """The row as JSON, for a message."""
    return F.to_json(F.struct(*(masked(name, personal) for name in data_columns(rows.columns))))


def examples(rows: DataFrame, text: Column) -> str:
    unit = " offset " if "_kafka_offset" in rows.columns else " line "
    place = F.concat("__origin.file", F.lit(unit), "__origin.line")
    shown = rows.select(F.concat_ws(" ", place, text).substr(1, 300)).limit(_EXAMPLES)
    return "".join(f"\n  {row[0]}" for row in shown.collect())


def repeats(rows: DataFrame, expectation: Expectation, personal: list[str]) -> str:
    if not expectation["unique"]:
        return ""
    key, text = (
        F.to_json(F.struct(*(masked(name, hidden) for name in expectation["unique"])), {"ignoreNullFields": "false"})
        for hidden in ([], personal)
    )
    groups = rows.groupBy(key.alias("key"), text).count().filter("count > 1").sort("key").limit(_EXAMPLES)
    return "".join(f"\n  {text[:300]} is in {count:,} rows" for _, text, count in groups.collect())
