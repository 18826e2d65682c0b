"""Whether a transform gives, batch by batch, just what it would give for all of its stream at once."""

from collections.abc import Iterator
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError

_KEEP_ORDER = {"Project", "Filter", "Generate", "Expand", "SubqueryAlias", "View", "ResolvedHint"}
_KEEP_ORDER |= {"WithCTE", "CTERelationDef", "MapInPandas", "PythonMapInArrow", "CollectMetrics"}
_SHUFFLE = {"Sort", "Repartition", "RepartitionByExpression", "RebalancePartitions"}
_WORDS = {
    "Aggregate": "an aggregate",
    "Window": "a window function",
    "Distinct": "DISTINCT",
    "Deduplicate": "a removal of duplicates",
    "GlobalLimit": "LIMIT",
    "Offset": "OFFSET",
    "Sample": "a sample",
    "Except": "EXCEPT",
    "Intersect": "INTERSECT",
}
# The side of a join that may be a stream. The other's rows would be judged by one batch alone.
_SIDES = {
    "INNER": (0, 1),
    "CROSS": (0, 1),
    "LEFT OUTER": (0,),
    "LEFT SEMI": (0,),
    "LEFT ANTI": (0,),
    "RIGHT OUTER": (1,),
}


def stand_in(rows: DataFrame) -> DataFrame:
    """With their columns, and marked as a stream all through Spark's plan. It is never started."""
    nothing = rows.sparkSession.readStream.format("rate").load()
    return nothing.select(*(F.lit(None).cast(field.dataType).alias(field.name) for field in rows.schema))


def keeps_order(result: DataFrame, name: str) -> bool:
    """Of what a transform makes of a `stand_in`. Raises LakeError if it is not row by row."""
    if not result.isStreaming:
        raise refusal(name, "a result that does not come from its rows")
    keeps = True
    for node in _nodes(result._jdf.queryExecution().analyzed()):
        kind, streams = node.nodeName(), [child.isStreaming() for child in _listed(node.children())]
        if any(query.isStreaming() for query in _listed(node.subqueries())):
            raise refusal(name, "a subquery")
        if not any(streams) or kind in _KEEP_ORDER:
            continue
        keeps = False
        if kind == "Join" and all(streams):
            raise refusal(name, "a join of two streams")
        if kind == "Join" and streams.index(True) not in _SIDES.get(node.joinType().sql(), ()):
            raise refusal(name, f"the other side of a {node.joinType().sql()} JOIN")
        if kind == "Union" and not all(streams):
            raise refusal(name, "a UNION with other rows, which each batch would add again")
        if kind not in (*_SHUFFLE, "Join", "Union"):
            raise refusal(name, _WORDS.get(kind, kind))
    return keeps


def refusal(name: str, what: str) -> LakeError:
    return LakeError(
        f"The transform sees only the new rows of {name}, and so cannot be right with {what}. "
        'Keep it to one row at a time, or do that in a dataset which has neither "incremental" nor "changes".'
    )


def _nodes(plan: Any) -> Iterator[Any]:
    yield plan
    for child in _listed(plan.children()):
        yield from _nodes(child)


def _listed(sequence: Any) -> list[Any]:
    return [sequence.apply(place) for place in range(sequence.size())]
