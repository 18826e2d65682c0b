"""
Values that a database wrote as text, in their types. One that its type cannot hold exactly is NULL, and is rescued.

Binary is Base64, and an array is a JSON list of such texts.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.tables.columns import quoted, text_literal
from runtime.files.headers import unlisted_column

ANY_DECIMAL = "decimal(38,18)"
"""For a number of no declared size, or of one beyond Spark's."""

# Spark's casts pass over what follows a date, such as BC, and round what is too fine.
_DAY = r"(?!0000)\d{4}-\d\d-\d\d"
_WHOLE = {"date": _DAY, "timestamp": rf"{_DAY}([ T]\d\d:\d\d(:\d\d(\.\d{{1,6}}0*)?)? ?(Z|UTC|[+-][\d:]+)?)?"}
# As Java and Python write a small decimal, such as 0E-9. A double tells any two of 15 digits apart.
_SCIENTIFIC = r"^[+-]?\d(\.\d{1,14})?[Ee][+-]?\d\d?$"


class Typed(NamedTuple):
    name: str
    type: str
    value: str
    """In SQL. It is text, unless it is known to fit."""
    is_text: bool = True
    rewritten: str | None = None
    """In SQL: the text in this module's notation, if `value` is in another."""


def decimal_type(digits: int, scale: int) -> str:
    return f"decimal({digits},{scale})" if 0 <= scale <= digits <= 38 and digits else ANY_DECIMAL


def column_names(titles: Sequence[str], configured: dict[str, str], fix: str) -> list[str]:
    """`configured` has the names that column_schema gives to some."""
    names = [configured.get(it) or unlisted_column(it, place, "", [])["name"] for place, it in enumerate(titles, 1)]
    for place, name in enumerate(names):
        if (first := [it.lower() for it in names].index(name.lower())) < place:
            raise LakeError(f'The columns "{titles[first]}" and "{titles[place]}" would both be named {name}. {fix}')
    return names


def typed(rows: DataFrame, columns: Sequence[Typed], *others: Column | str) -> DataFrame:
    """The columns, `_rescued_data`, and the others."""
    values = [
        exactly(it.rewritten or it.value, it.type) if it.is_text else f"CAST({it.value} AS {it.type})" for it in columns
    ]
    both = rows.selectExpr("*", *(f"{value} AS __{place}" for place, value in enumerate(values)))
    lost = [
        F.expr(f"if(__{place} IS NULL, {it.value}, NULL) AS {quoted(it.name)}")
        for place, it in enumerate(columns)
        if it.is_text and it.type != "string"
    ]
    rescued = F.when(F.coalesce(*lost).isNotNull(), F.to_json(F.struct(*lost))) if lost else F.lit(None)
    named = (F.col(f"__{place}").alias(it.name) for place, it in enumerate(columns))
    return both.select(*named, rescued.cast("string").alias("_rescued_data"), *others)


def exactly(text: str, kind: str) -> str:
    """In SQL. NULL where the type cannot hold it."""
    if kind == "string":
        return text
    if kind == "binary":
        return f"try_to_binary({text}, 'base64')"
    if kind.startswith("array<"):
        items, item = f"from_json({text}, 'array<string>')", exactly("item", kind[6:-1])
        fits = f"NOT startswith({text}, '[[') AND forall({items}, item -> item IS NULL OR {item} IS NOT NULL)"
        return f"if({fits}, transform({items}, item -> {item}), NULL)"
    scale = re.fullmatch(r"decimal\(\d+,(\d+)\)", kind)
    pattern = rf"[+-]?\d*(\.\d{{0,{scale[1]}}}0*)?" if scale else _WHOLE.get(kind)
    cast = f"try_cast({text} AS {kind})"
    fits = f"{text} RLIKE {text_literal(f'^{pattern}$')}"
    if scale:
        fits += f" OR {text} RLIKE {text_literal(_SCIENTIFIC)} AND {cast} = try_cast({text} AS double)"
    return f"if({fits}, {cast}, NULL)" if pattern else cast
