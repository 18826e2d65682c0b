"""A few of a load's keys, in words: for refusals and dry runs."""

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.tables.columns import quoted
from medallion_lake.tables.personal import masked
from medallion_lake.tables.row_text import value_text
from medallion_lake.temporal.diff import Diff
from medallion_lake.temporal.schema import Layout

_SHOWN_KEYS = 5
_SHOWN_CHARACTERS = 60


def conflicts(diff: Diff, layout: Layout) -> list[str]:
    texts = [F.expr(f"struct({value_text(quoted(field.name), field.dataType)})") for field in layout.values]
    groups = (
        _given(diff)
        .filter(layout.key_text().isin(_first_keys(diff, layout, "conflicting")))
        .groupBy(layout.key_text().alias("__key"))
        .agg(
            F.first(shown_values(layout.key, layout)),
            F.count("*"),
            F.array(*[F.min(text) != F.max(text) for text in texts]),
        )
    )
    return [
        f"{key_words(layout, key)} ({rows:,} rows, differing in {', '.join(_names(layout.values, differing))})"
        for _, key, rows, differing in sorted(groups.collect())
    ]


def examples(diff: Diff, in_force: DataFrame | None, layout: Layout) -> list[str]:
    keys = {key: kind for kind in ("new", "changed", "expired") for key in _first_keys(diff, layout, kind)}

    def rows_of(frame: DataFrame | None) -> dict[str, Row]:
        if frame is None:
            return {}
        texts = F.array(*[F.expr(f"md5({value_text(quoted(it.name), it.dataType)})") for it in layout.values])
        chosen = frame.filter(layout.key_text().isin(list(keys)))
        shown = chosen.select(
            layout.key_text(), shown_values(layout.key, layout), shown_values(layout.values, layout), texts
        )
        return {row[0]: row for row in shown.distinct().collect()}

    after, before = rows_of(_given(diff)), rows_of(in_force)
    lines = []
    for key, kind in keys.items():
        old, new = before.get(key), after.get(key)
        if either := new or old:
            lines.append(f"{kind} {key_words(layout, either[1])}")
        if old and new:
            cells = zip(layout.values, old[2], new[2], old[3], new[3], strict=True)
            lines[-1] += ": " + ", ".join(f"{field.name} {a} -> {b}" for field, a, b, x, y in cells if x != y)
    return lines


def _given(diff: Diff) -> DataFrame:
    return diff.versions.filter("is_given").select("row.*")


def _first_keys(diff: Diff, layout: Layout, kind: str) -> list[str]:
    if not getattr(diff, kind):
        return []
    first = diff.versions.filter(F.col("leads") & (F.col("kind") == kind)).sort("key").limit(_SHOWN_KEYS)
    return [row[0] for row in first.select(layout.key_text("key")).collect()]


def shown_values(fields: Sequence[T.StructField], layout: Layout) -> Column:
    texts = [F.coalesce(masked(field.name, layout.personal).cast("string"), F.lit("NULL")) for field in fields]
    return F.array(*[F.when(text == "", "''").otherwise(text.substr(1, _SHOWN_CHARACTERS)) for text in texts])


def key_words(layout: Layout, values: list[str]) -> str:
    return ", ".join(f"{field.name}={value}" for field, value in zip(layout.key, values, strict=True))


def _names(fields: Sequence[T.StructField], chosen: list[bool]) -> list[str]:
    return [field.name for field, wanted in zip(fields, chosen, strict=True) if wanted]
