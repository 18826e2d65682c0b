"""Translates array and map functions, and other functions that handle NULL differently in DuckDB."""

from sqlglot import exp

from local.query import QueryError
from local.query.template import (
    TranslationRule,
    bind_lambda,
    fail_if,
    fill,
    has_type,
    unsupported_error,
    with_type_check,
)

_MAP = r"MAP.*\)"
_HAS_NULL = "list_count($1) < len($1)"
_NO_ELEMENT_MESSAGE = (
    "An array or map has no element {}. Arrays count from 1, and element_at returns NULL for a missing element."
)
# Both branches must be valid for an array and for a map, which only the JSON functions allow.
_IS_OUT_OF_BOUNDS = f"""CASE WHEN $1 IS NULL THEN false
    WHEN {has_type("$1", ".*]")} THEN TRY_CAST($2 AS BIGINT) < 1
        OR ($1[$2] IS NULL AND TRY_CAST($2 AS BIGINT) > json_array_length(to_json($1)))
    WHEN {has_type("$1", _MAP)} THEN $1[$2] IS NULL AND NOT list_contains(json_keys(to_json($1)), $2::VARCHAR) END"""
SUBSCRIPT = fail_if(_IS_OUT_OF_BOUNDS, _NO_ELEMENT_MESSAGE, "$1[$2]", "$2::VARCHAR")
_SIZE = f"""CASE WHEN $1 IS NULL THEN NULL WHEN {has_type("$1", _MAP)} THEN len(json_keys(to_json($1)))
    ELSE json_array_length(to_json($1))::BIGINT END"""
_REVERSED = f"""if({has_type("$1", ".*]")}, cast_to_type(to_json(list_reverse(to_json($1)::JSON[])), $1),
    cast_to_type(reverse($1::VARCHAR), $1))"""


def first_positions(array: str) -> str:
    """
    Returns SQL for the position at which each value, including NULL, first occurs.

    The SQL sorts the array rather than searching it, because an array may hold a whole column of a table.
    """
    firsts = "list_filter(_s, lambda _x, _i: _i = 1 OR _x[1] IS DISTINCT FROM _s[_i - 1][1])"
    pairs = f"list_sort(list_transform({array}, lambda _x, _i: (_x, _i)))"
    return f"list_transform([{pairs}], lambda _s: list_sort(list_transform({firsts}, lambda _x: _x[2])))[1]"


def _distinct(array: str) -> str:
    return f"list_select({array}, {first_positions(array)})"


def _matches(decisive: str, otherwise: str) -> str:
    found = "list_transform($1, $2)"
    unknown = f"$1 IS NULL OR list_count({found}) < len($1)"
    return (
        f"CASE WHEN list_contains({found}, {decisive}) THEN NOT {otherwise} WHEN NOT ({unknown}) THEN {otherwise} END"
    )


def _null_if_any_null(function: str) -> TranslationRule:
    def rule(*values: exp.Expr) -> exp.Expr:
        placeholders = [f"${n}" for n in range(1, len(values) + 1)]
        return fill(
            f"if({' IS NULL OR '.join(placeholders)} IS NULL, NULL, {function}({', '.join(placeholders)}))", *values
        )

    return rule


def _on_entries(template: str) -> TranslationRule:
    return lambda pairs, function: fill(template, pairs, bind_lambda(function, "_x.key", "_x.value"))


def _reduce(array: exp.Expr, start: exp.Expr, step: exp.Expr, finish: exp.Expr) -> exp.Expr:
    # DuckDB requires the state to have the type of the elements. Each element is therefore paired with a state of the
    # type that one step returns.
    first = fill("list_transform([(1, $1, $2[1])], $3)[1]", start, array, bind_lambda(step, "_x[2]", "_x[3]"))
    state = "list_reduce(list_transform($1, lambda _e: (if(true, $2, $3), _e)), lambda _s, _e:"
    state += " (list_transform([(_s[1], _e[2])], $4)[1], _e[2]), (if(true, $2, $3), $1[1]))[1]"
    return fill(
        f"if($1 IS NULL, NULL, list_transform([{state}], $5)[1])",
        array,
        start,
        first,
        bind_lambda(step, "_x[1]", "_x[2]"),
        finish,
    )


def _reject_element_at(*_: exp.Expr) -> exp.Expr:
    raise QueryError("element_at takes two arguments, as in element_at(tags, 1).")


def _reject_comparator(*_: exp.Expr) -> exp.Expr:
    raise unsupported_error("array_sort with a comparator", "For descending order write reverse(array_sort(x))")


RULES: dict[str, TranslationRule] = {
    "greatest": _null_if_any_null("greatest"),
    "least": _null_if_any_null("least"),
    "element_at/2": fail_if(f"{has_type('$1', '.*]')} AND $2::VARCHAR = '0'", "Arrays count from 1.", "$1[$2]"),
    "element_at": _reject_element_at,
    "cardinality/1": with_type_check("cardinality", "an array or a map", [".*]", _MAP], _SIZE),
    "contains/2": f"if(list_contains($1, $2), true, if({_HAS_NULL}, NULL, list_contains($1, $2)))",
    "arrays_overlap/2": f"if(list_has_any($1, $2), true, if(len($1) * len($2) > 0 AND ({_HAS_NULL}"
    " OR list_count($2) < len($2)), NULL, list_has_any($1, $2)))",
    "array_distinct/1": _distinct("$1"),
    "array_union/2": _distinct("($1 || $2)"),
    "array_intersect/2": f"if($2 IS NULL, NULL, list_filter({_distinct('$1')}, lambda _x: list_position($2, _x) > 0))",
    "array_except/2": f"if($2 IS NULL, NULL, list_filter({_distinct('$1')}, lambda _x: list_position($2, _x) IS NULL))",
    "array_remove/2": "if($2 IS NULL, NULL, list_filter($1, lambda _x: _x IS DISTINCT FROM $2))",
    "array_position/2": "if($1 IS NULL OR $2 IS NULL, NULL, coalesce(list_position($1, $2), 0))",
    "array_max/1": f"if({_HAS_NULL}, NULL, list_max($1))",
    "array_min/1": f"if({_HAS_NULL}, NULL, list_min($1))",
    "array_sort/2": _reject_comparator,
    "reverse/1": with_type_check("reverse", "text or an array", ["VARCHAR", ".*]"], _REVERSED),
    "slice/3": fail_if(
        "$2 = 0 OR $3 < 0",
        "slice counts from 1, and its length must not be negative.",
        "if($2 < -len($1), $1[:0], $1[$2:][:$3])",
    ),
    "trim_array/2": fail_if(
        "$2 NOT BETWEEN 0 AND len($1)",
        "The size for trim_array must be between 0 and the array's length.",
        "$1[:len($1) - $2]",
    ),
    "repeat/2": "list_transform(range($2), lambda _x: $1)",
    "any_match/2": _matches("true", "false"),
    "all_match/2": _matches("false", "true"),
    "none_match/2": _matches("true", "true"),
    "reduce/4": _reduce,
    "zip/2": "if($1 IS NULL OR $2 IS NULL, NULL, list_zip($1, $2))",
    "zip_with/3": lambda left, right, function: fill(
        "if($1 IS NULL OR $2 IS NULL, NULL, list_transform(list_zip($1, $2), $3))",
        left,
        right,
        bind_lambda(function, "_x[1]", "_x[2]"),
    ),
    "map_filter/2": _on_entries("map_from_entries(list_filter(map_entries($1), $2))"),
    "transform_keys/2": _on_entries("map(list_transform(map_entries($1), $2), map_values($1))"),
    "transform_values/2": _on_entries("map(map_keys($1), list_transform(map_entries($1), $2))"),
    "typeof/1": "replace(replace(lower(typeof($1)), 'timestamp', 'timestamp(3)'), 'float', 'real')",
}
