"""
Translates aggregate functions.

One Athena aggregate may need several DuckDB aggregates, each with a copy of the FILTER and OVER clauses.
"""

from sqlglot import exp

from local.query.arithmetic import AVERAGE, DECIMAL, unscaled
from local.query.arrays import first_positions
from local.query.template import fill, has_type

AggregateRule = tuple[str, dict[str, list[str]]]
"""A template that combines the results of DuckDB aggregates, and the argument templates of each aggregate."""

_FIRST_PER_KEY = f"list_select($1, {first_positions('list_transform($1, lambda _y: _y[1])')})"
_UNSCALED = f"if({has_type('$1', DECIMAL)}, {unscaled('$1')}, NULL)"

RULES: dict[str, AggregateRule] = {
    "avg/1": (AVERAGE, {"avg": ["$1"], "min": ["$1"], "sum": [_UNSCALED], "count": ["$1"]}),
    "count_if/1": ("$1", {"count": ["nullif($1, false)"]}),
    "max_by/2": ("$1", {"arg_max_null": ["$1", "$2"]}),
    "min_by/2": ("$1", {"arg_min_null": ["$1", "$2"]}),
    "corr/2": ("nullif($1, 'nan'::DOUBLE)", {"corr": ["$1", "$2"]}),
    "every/1": ("$1", {"bool_and": ["$1"]}),
    "geometric_mean/1": ("exp($1)", {"avg": ["ln($1)"]}),
    "map_agg/2": (
        f"map_from_entries(list_filter({_FIRST_PER_KEY}, lambda _x: _x[1] IS NOT NULL))",
        {"list": ["$1, $2"]},
    ),
    # DuckDB applies a sample size correction, and Athena does not.
    "skewness/1": ("$1 * ($2 - 2) / sqrt($2 * ($2 - 1))", {"skewness": ["$1"], "count": ["$1"]}),
    # DuckDB's estimate is often 10% off, whereas Athena's is exact for small counts.
    "approx_distinct/1 approx_distinct/2": ("$1", {"count": ["DISTINCT $1"]}),
}


def with_clauses(call: exp.Expr) -> exp.Expr:
    """Returns the node that wraps the call together with its FILTER and OVER clauses."""
    while isinstance(call.parent, exp.Filter | exp.Window) and call.arg_key == "this":
        call = call.parent
    return call


def translate_aggregate(rule: AggregateRule, outermost: exp.Expr, call: exp.Expr) -> exp.Expr:
    values = list(call.expressions)
    order = None
    if isinstance(values[-1], exp.Order):
        order = values[-1]
        values[-1] = order.this
    distinct = isinstance(values[0], exp.Distinct)
    values = values[0].expressions if distinct else values
    results = []
    for name, templates in rule[1].items():
        arguments = [fill(template.removeprefix("DISTINCT "), *values) for template in templates]
        if distinct or templates[0].startswith("DISTINCT "):
            arguments = [exp.Distinct(expressions=arguments)]
        if order:
            arguments[-1] = exp.Order(this=arguments[-1], expressions=[key.copy() for key in order.expressions])
        result: exp.Expr = exp.Anonymous(this=name, expressions=arguments)
        clause = call
        while clause is not outermost and clause.parent:
            clause = clause.parent
            inner, result = result, clause.copy()
            result.set("this", inner)
        results.append(result)
    return fill(rule[0], *results)
