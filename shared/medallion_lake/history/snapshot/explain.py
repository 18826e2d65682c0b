"""A few of a load's keys, and the columns behind its changes: for refusals, warnings and dry runs."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.history.schema import Layout
from medallion_lake.history.snapshot.diff import Diff
from medallion_lake.tables.columns import quoted
from medallion_lake.tables.pii import masked
from medallion_lake.tables.row_text import value_text

_SHOWN_KEYS = 5
_SHOWN_CHARACTERS = 60
_SAMPLED_KEYS = 1000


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
    keys = {key: kind for kind in ("new", "changed", "expired", "refreshed") for key in _first_keys(diff, layout, kind)}

    def rows_of(frame: DataFrame | None) -> dict[str, Row]:
        if frame is None:
            return {}
        chosen = frame.filter(layout.key_text().isin(list(keys)))
        shown = chosen.select(
            layout.key_text(),
            shown_values(layout.key, layout),
            shown_values(layout.values, layout),
            _digests(layout.values),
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
            causes = layout.tracked if kind == "changed" else layout.untracked
            lines[-1] += ": " + ", ".join(
                f"{it.name} {a} -> {b}" for it, a, b, x, y in cells if x != y and it in causes
            )
    return lines


def changed_pairs(diff: Diff, in_force: DataFrame | None, layout: Layout) -> DataFrame:
    """The `old` and the `new` row of each changed key."""
    assert in_force, "a new table has no changed key"
    given = diff.versions.filter("leads AND kind = 'changed'").selectExpr("key", "row AS new")
    return in_force.select(layout.key_struct(), layout.row_struct().alias("old")).join(given, "key", "inner")


def changing_columns(pairs: DataFrame, layout: Layout) -> list[tuple[str, int]]:
    """Each column that changes, with its number of keys. The most frequent comes first."""
    sides = _digests(layout.tracked, "old."), _digests(layout.tracked, "new.")
    cells = pairs.select(F.posexplode(F.zip_with(*sides, lambda old, new: ~old.eqNullSafe(new))))
    counts = cells.filter("col").groupBy("pos").count().sort(F.desc("count"), "pos").collect()
    return [(layout.tracked[place].name, keys) for place, keys in counts]


def moved_columns(pairs: DataFrame, layout: Layout, gone: list[str], new: list[str]) -> dict[str, str]:
    """Those that are gone, each with the new one that holds most of its values. Some will have changed meanwhile."""
    sides = [[field for field in layout.values if field.name in names] for names in (gone, new)]
    had, matches = Counter[int](), Counter[tuple[int, int]]()
    for before, after in pairs.select(*map(_digests, sides, ("old.", "new."))).limit(_SAMPLED_KEYS).collect():
        places = defaultdict(list)
        for place, digest in enumerate(after):
            places[digest].append(place)
        had.update(place for place, digest in enumerate(before) if digest)
        matches.update((place, other) for place, digest in enumerate(before) if digest for other in places[digest])
    moved: dict[str, str] = {}
    for (place, other), keys in matches.most_common():
        if keys * 3 >= had[place] * 2 and sides[1][other].name not in moved.values():
            moved.setdefault(sides[0][place].name, sides[1][other].name)
    return moved


def _digests(fields: Sequence[T.StructField], parent: str = "") -> Column:
    return F.expr(f"array({', '.join(f'md5({value_text(parent + quoted(it.name), it.dataType)})' for it in fields)})")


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
