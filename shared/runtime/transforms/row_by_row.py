"""Checks that a transform gives the same result batch by batch as it would for the whole stream."""

from collections.abc import Iterator
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError

_ORDER_PRESERVING_NODES = {"Project", "Filter", "Generate", "Expand", "SubqueryAlias", "View", "ResolvedHint"}
_ORDER_PRESERVING_NODES |= {"WithCTE", "CTERelationDef", "MapInPandas", "PythonMapInArrow", "CollectMetrics"}
_SHUFFLE_NODES = {"Sort", "Repartition", "RepartitionByExpression", "RebalancePartitions"}
_NODE_DESCRIPTIONS = {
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
# The sides of each type of join that may be a stream. With a stream on the other side, whether a row has a match would
# be decided by one batch alone.
_STREAMING_JOIN_SIDES = {
    "INNER": (0, 1),
    "CROSS": (0, 1),
    "LEFT OUTER": (0,),
    "LEFT SEMI": (0,),
    "LEFT ANTI": (0,),
    "RIGHT OUTER": (1,),
}


def mock_stream(rows: DataFrame) -> DataFrame:
    """Returns a streaming DataFrame with the same columns, which Spark tracks through the plan. It is never started."""
    stream = rows.sparkSession.readStream.format("rate").load()
    return stream.select(*(F.lit(None).cast(field.dataType).alias(field.name) for field in rows.schema))


def check_row_by_row(result: DataFrame, name: str) -> bool:
    """
    Raises LakeError unless the transform works row by row, and returns whether it preserves the order of rows.

    `result` is the transform's output for a `mock_stream`.
    """
    if not result.isStreaming:
        raise not_row_by_row_error(name, "a result that does not come from its rows")
    preserves_order = True
    for node in _walk(result._jdf.queryExecution().analyzed()):
        kind = node.nodeName()
        is_streaming = [child.isStreaming() for child in _to_list(node.children())]
        if any(query.isStreaming() for query in _to_list(node.subqueries())):
            raise not_row_by_row_error(name, "a subquery")
        if not any(is_streaming) or kind in _ORDER_PRESERVING_NODES:
            continue
        preserves_order = False
        if kind == "Join" and all(is_streaming):
            raise not_row_by_row_error(name, "a join of two streams")
        if kind == "Join" and is_streaming.index(True) not in _STREAMING_JOIN_SIDES.get(node.joinType().sql(), ()):
            raise not_row_by_row_error(name, f"the other side of a {node.joinType().sql()} JOIN")
        if kind == "Union" and not all(is_streaming):
            raise not_row_by_row_error(name, "a UNION with other rows, which each batch would add again")
        if kind not in (*_SHUFFLE_NODES, "Join", "Union"):
            raise not_row_by_row_error(name, _NODE_DESCRIPTIONS.get(kind, kind))
    return preserves_order


def not_row_by_row_error(name: str, operation: str) -> LakeError:
    return LakeError(
        f"The transform sees only the new rows of {name}, so it cannot be correct with {operation}. "
        'Process one row at a time, or move that step to a dataset that has neither "incremental" nor "changes".'
    )


def _walk(plan: Any) -> Iterator[Any]:
    yield plan
    for child in _to_list(plan.children()):
        yield from _walk(child)


def _to_list(sequence: Any) -> list[Any]:
    return [sequence.apply(index) for index in range(sequence.size())]
