"""Translates numeric functions. Athena divides decimals exactly, to the larger scale, whereas DuckDB uses doubles."""

from local.query.template import TranslationRule, fail_if, has_type

FLOATS = ("DOUBLE", "FLOAT")
DECIMAL = r"DECIMAL\(\d+,\d+\)"
_BY_ZERO = "Division by zero. Divide by nullif(x, 0) to get NULL instead."


def unscaled(value: str) -> str:
    return f"TRY_CAST(replace({value}::VARCHAR, '.', '') AS HUGEINT)"


def _scale(value: str) -> str:
    return rf"coalesce(TRY_CAST(regexp_extract(typeof({value}), ',(\d+)', 1) AS INTEGER), 0)"


def _quotient(dividend: str, divisor: str, scale: str) -> str:
    """Returns SQL for the quotient as text, rounding halves away from zero."""
    magnitude = f"(2 * abs({dividend}) + abs({divisor})) // (2 * abs({divisor}))"
    return f"(sign({dividend}) * sign({divisor}) * ({magnitude})) || 'e-' || {scale}"


# This expression has the type of the quotient. The multiplication widens the type to fit the quotient's digits.
_QUOTIENT_TYPE = "($1 + $2) * 1::BIGINT"
_SHIFT = f"('1' || repeat('0', {_scale('$1 + $2')} - {_scale('$1')} + {_scale('$2')}))::HUGEINT"
_EXACT = _quotient(f"{unscaled('$1')} * {_SHIFT}", unscaled("$2"), _scale("$1 + $2"))
_QUOTIENT = f"""CASE WHEN {has_type("$1 + $2", DECIMAL)}
    THEN cast_to_type(coalesce(TRY({_EXACT}), ($1 // $2)::VARCHAR), {_QUOTIENT_TYPE})
    WHEN $2 = 0 THEN cast_to_type(if($1 = 0, 'nan'::DOUBLE, $1 * 'inf'::DOUBLE), {_QUOTIENT_TYPE})
    ELSE cast_to_type($1 // $2, {_QUOTIENT_TYPE}) END"""
_DIVIDES_BY_ZERO = f"$2 = 0 AND $1 IS NOT NULL AND NOT {has_type('$1 + $2', *FLOATS)}"
DIVIDE = fail_if(_DIVIDES_BY_ZERO, _BY_ZERO, _QUOTIENT)
REMAINDER = fail_if(_DIVIDES_BY_ZERO, _BY_ZERO, "if($2 = 0, abs($1 % $2), $1 % $2)")
# The arguments are the average, the minimum, the unscaled sum and the count. list_median is used only for its type,
# which matches the type of Athena's average.
AVERAGE = f"""CASE WHEN {has_type("$2", DECIMAL)}
    THEN cast_to_type({_quotient("$3", "$4", _scale("$2"))}, list_median([$2]))
    ELSE cast_to_type($1, list_median([$2])) END"""


def _round_to_integer(function: str) -> str:
    return f"if({has_type('$1', '.*INT(EGER)?')}, round($1), cast_to_type({function}($1), round($1)))"


def _logarithm(function: str) -> str:
    return f"CASE WHEN $1 = 0 THEN '-inf'::DOUBLE WHEN $1 < 0 THEN 'nan'::DOUBLE ELSE {function}($1) END"


RULES: dict[str, TranslationRule] = {
    "mod/2": REMAINDER,
    "floor/1": _round_to_integer("floor"),
    "ceil/1 ceiling/1": _round_to_integer("ceil"),
    "round/2": "cast_to_type(round($1, $2::INTEGER), $1 * 1::TINYINT)",
    "truncate/2": "cast_to_type(trunc($1, $2::INTEGER), $1)",
    "sign/1": "cast_to_type(sign($1), round($1))",
    "sqrt/1": "if($1 < 0, 'nan'::DOUBLE, sqrt($1))",
    **{f"{name}/1": _logarithm(name) for name in ("ln", "log2", "log10")},
    **{f"{name}/1": f"if(abs($1) > 1, 'nan'::DOUBLE, {name}($1))" for name in ("acos", "asin")},
    "e/0": "exp(1)",
    "nan/0": "'nan'::DOUBLE",
    "infinity/0": "'inf'::DOUBLE",
    "is_infinite/1": "isinf($1)",
    "bitwise_left_shift/2": "$1::BIGINT << $2",
    "is_finite/1": "isfinite($1)",
    "random/1 rand/1": "floor(random() * $1)::BIGINT",
    "random/2 rand/2": "$1 + floor(random() * ($2 - $1))::BIGINT",
    "to_base/2": "if($1 < 0, '-', '') || lower(to_base(abs($1)::BIGINT, $2::INTEGER))",
    "width_bucket/4": "if($1 IS NULL, NULL, greatest(0,"
    " least($4, floor($4 * ($1::DOUBLE - $2) // ($3 - $2))) + 1)::BIGINT)",
}
