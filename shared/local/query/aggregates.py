"""Aggregates. One of Athena's may take several of DuckDB's, and each of those needs its FILTER and its OVER."""

from sqlglot import exp

from local.query.arithmetic import AVERAGE, DECIMAL, unscaled
from local.query.arrays import first_places
from local.query.template import fill, is_a

Aggregate = tuple[str, dict[str, list[str]]]
"""A template, which takes the results of DuckDB's aggregates, and for each of those the templates of its arguments."""

_FIRSTS = f"list_select($1, {first_places('list_transform($1, lambda _y: _y[1])')})"
_UNSCALED = f"if({is_a('$1', DECIMAL)}, {unscaled('$1')}, NULL)"

RULES: dict[str, Aggregate] = {
    "avg/1": (AVERAGE, {"avg": ["$1"], "min": ["$1"], "sum": [_UNSCALED], "count": ["$1"]}),
    "count_if/1": ("$1", {"count": ["nullif($1, false)"]}),
    "max_by/2": ("$1", {"arg_max_null": ["$1", "$2"]}),
    "min_by/2": ("$1", {"arg_min_null": ["$1", "$2"]}),
    "corr/2": ("nullif($1, 'nan'::DOUBLE)", {"corr": ["$1", "$2"]}),
    "every/1": ("$1", {"bool_and": ["$1"]}),
    "geometric_mean/1": ("exp($1)", {"avg": ["ln($1)"]}),
    "map_agg/2": (f"map_from_entries(list_filter({_FIRSTS}, lambda _x: _x[1] IS NOT NULL))", {"list": ["$1, $2"]}),
    # DuckDB corrects for the size of the sample, and Athena does not.
    "skewness/1": ("$1 * ($2 - 2) / sqrt($2 * ($2 - 1))", {"skewness": ["$1"], "count": ["$1"]}),
    # DuckDB's estimate is often a tenth off, where Athena's is exact for small counts.
    "approx_distinct/1 approx_distinct/2": ("$1", {"count": ["DISTINCT $1"]}),
}


def clauses_of(call: exp.Expr) -> exp.Expr:
    """The call with its FILTER and OVER."""
    while isinstance(call.parent, exp.Filter | exp.Window) and call.arg_key == "this":
        call = call.parent
    return call


def aggregate(rule: Aggregate, whole: exp.Expr, call: exp.Expr) -> exp.Expr:
    values, order = list(call.expressions), None
    if isinstance(values[-1], exp.Order):
        order, values[-1] = values[-1], values[-1].this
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
        while clause is not whole and clause.parent:
            clause = clause.parent
            inner, result = result, clause.copy()
            result.set("this", inner)
        results.append(result)
    return fill(rule[0], *results)
