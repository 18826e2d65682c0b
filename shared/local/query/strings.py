"""Translates string, regular expression and JSON functions."""

import re

from sqlglot import exp

from local.query.arithmetic import FLOATS
from local.query.casts import text_sql
from local.query.duckdb_connection import literal
from local.query.template import TranslationRule, fail_if, fill, has_type, unsupported_error, with_type_check

# These are Java's whitespace characters. By default DuckDB keeps tabs and line breaks, but trims no-break spaces.
_BLANKS = [*range(9, 14), *range(28, 33), 0x1680, *range(0x2000, 0x2007), *range(0x2008, 0x200B), 0x2028, 0x2029]
_SPACE = literal("".join(map(chr, [*_BLANKS, 0x205F, 0x3000])))
_START_OUT_OF_RANGE = "$2 = 0 OR $2 < -length($1)"
_URL = r"'^(?:([^:/?#]+):)?(?://(?:[^/?#@]*@)?([^/?#:]*)(?::(\d+))?)?([^?#]*)(?:\?([^#]*))?(?:#(.*))?'"
_JSON = "TRY_CAST($1 AS JSON)"
# DuckDB writes $["a b"] as $."a b".
_JSON_AT_PATH = rf"""json_extract({_JSON}, regexp_replace($2, '\[["'']([^]]*)["'']\]', '."\1"', 'g'))"""
_POSIX = re.compile(r"\\p\{(Alpha|Digit|Alnum|Upper|Lower|Punct|Space)\}")
_LENGTH = f"""CASE WHEN {has_type("$1", "BLOB")} THEN octet_length($1::BLOB)
    WHEN {has_type("$1", ".*]")} THEN len(TRY_CAST($1 AS VARCHAR[])) ELSE length($1::VARCHAR) END"""
_SPECIFIER = re.compile(r"(%[-+ 0,#(]*\d*(?:\.\d+)?[a-zA-Z%])")


def _java_string(value: str) -> str:
    size = f"abs(nullif(TRY_CAST({value} AS DOUBLE), 0))"
    is_scientific = f"{has_type(value, *FLOATS)} AND ({size} < 1e-3 OR {size} >= 1e7)"
    return f"if({is_scientific}, {text_sql(value)}, {value}::VARCHAR)"


def _format(pattern: exp.Expr | None = None, *values: exp.Expr) -> exp.Expr | None:
    if not pattern or not pattern.is_string or re.search(r"%\d+\$", pattern.name):
        return None
    parts = []
    argument_numbers = iter(range(1, len(values) + 1))
    for position, piece in enumerate(_SPECIFIER.split(pattern.name)):
        if position % 2 == 0 or piece in ("%%", "%n"):
            parts.append(literal({"%%": "%", "%n": "\n"}.get(piece, piece)))
            continue
        if piece[-1] not in "sdfxXoeE" or "(" in piece:
            raise unsupported_error(f"{piece} in format()", "Use %s, %d or %f, and date_format for a date")
        if not (argument_number := next(argument_numbers, 0)):
            return None
        value = _java_string(f"${argument_number}") if piece[-1] == "s" else f"${argument_number}"
        if piece[-1] == "f":
            # Java rounds the decimal digits rather than the binary value, so 2.675 rounds up.
            digits = int(piece[:-1].partition(".")[2] or 6)
            value = f"coalesce(TRY_CAST({value}::VARCHAR AS DECIMAL(38, {min(digits, 38)})), {value}::DOUBLE)"
        parts.append(f"coalesce(printf('{piece}', {value}), 'null')")
    return fill(" || ".join(parts), *values)


def _translate_pattern(pattern: exp.Expr) -> exp.Expr:
    if not pattern.is_string:
        return pattern
    if re.search(r"\(\?<?[=!]|\\[1-9]", re.sub(r"\\[^1-9]", "", pattern.name)):
        raise unsupported_error(
            "A look-ahead, look-behind or back-reference", "Capture the part that you want in a group"
        )
    named = re.sub(r"(?<!\\)\(\?<", "(?P<", pattern.name)
    return exp.Literal.string(_POSIX.sub(_posix_class, named))


def _posix_class(match: re.Match[str]) -> str:
    before = re.sub(r"\\.", "", match.string[: match.start()])
    return f"[:{match[1].lower()}:]" if before.rfind("[") > before.rfind("]") else f"[[:{match[1].lower()}:]]"


def _replace(text: exp.Expr, pattern: exp.Expr, new: exp.Expr) -> exp.Expr:
    if isinstance(new, exp.Lambda) or (new.is_string and "${" in new.name):
        raise unsupported_error("regexp_replace with a lambda or a group's name", "Name groups by number, as '$1'")
    # Java writes a group as $1 and escapes with a backslash. Escaped characters are replaced by control characters
    # while the group references are rewritten.
    protected = r"replace(replace($3, '\\', chr(1)), '\$', chr(2))"
    groups = rf"regexp_replace(replace({protected}, '\', ''), '\$(\d)', '\\\1', 'g')"
    replacement = rf"replace(replace({groups}, chr(1), '\\'), chr(2), '$')"
    return fill(f"regexp_replace($1, $2, {replacement}, 'g')", text, _translate_pattern(pattern), new)


def _regexp(template: str) -> TranslationRule:
    return lambda text, pattern, *rest: fill(template, text, _translate_pattern(pattern), *rest)


def _join(texts: str, separator: str) -> str:
    """Returns SQL that joins strings. DuckDB accepts only a constant separator, so each string is prefixed instead."""
    return f"array_to_string(list_transform({texts}, lambda _y: {separator} || _y), '')[length({separator}) + 1:]"


def _pad(side: str) -> str:
    return fail_if("$2 < 0", f"The length for {side} is negative.", f"{side}($1, $2::INTEGER, $3)")


def _url_part(group: int) -> str:
    return f"url_decode(regexp_extract($1, {_URL}, {group}))"


RULES: dict[str, TranslationRule] = {
    "substr/2": f"if({_START_OUT_OF_RANGE}, left($1, 0), substr($1, $2::BIGINT))",
    "substr/3": f"substr($1, $2::BIGINT, if({_START_OUT_OF_RANGE} OR $3 < 0, $3 * 0, $3)::BIGINT)",
    "length/1": with_type_check("length", "text", ["VARCHAR", "JSON", "BLOB", ".*]"], _LENGTH),
    "upper/1": "replace(upper($1), 'ẞ', 'ß')",
    **{f"{name}/1": f"{name}($1, {_SPACE})" for name in ("trim", "ltrim", "rtrim")},
    **{f"{name}/3": _pad(name) for name in ("lpad", "rpad")},
    "replace/3": "if($2 = '', $3 || array_to_string(list_transform(regexp_extract_all($1, '(?s).'),"
    " lambda _x: _x || $3), ''), replace($1, $2, $3))",
    "strpos/3": "coalesce(list_filter(range(1, length($1) + 1), lambda _x: starts_with($1[_x:], $2))[$3],"
    " 0 * length($1 || $2) * $3)",
    "split/3": "list_transform(string_split($1, $2)[:$3], lambda _x, _i:"
    " if(_i = $3, array_to_string(string_split($1, $2)[$3:], $2), _x))",
    "split_part/3": fail_if("$3 < 1", "split_part counts from 1.", "string_split($1, $2)[$3::BIGINT]"),
    "split_to_map/3": "map_from_entries(list_transform(list_filter(string_split($1, $2), lambda _x: _x <> ''),"
    " lambda _x: (split_part(_x, $3, 1), string_split(_x, $3)[2])))",
    "concat_ws/2": f"if({has_type('$2', '.*]')}, {_join('TRY_CAST($2 AS VARCHAR[])', '$1')},"
    " concat_ws($1, $2::VARCHAR))",
    "codepoint/1": "unicode($1)",
    "hamming_distance/2": "len(list_filter(range(1, length($1) + 1), lambda _x: $1[_x] <> $2[_x]))",
    "levenshtein_distance/2": fail_if(
        "strlen($1 || $2) > length($1 || $2)",
        "On this machine levenshtein_distance takes only ASCII text. Run it with --env.",
        "levenshtein($1, $2)",
    ),
    "normalize/1": "nfc_normalize($1)",
    "format": _format,
    "url_encode/1": "replace(replace(replace(url_encode($1), '%20', '+'), '%2A', '*'), '~', '%7E')",
    "url_decode/1": "url_decode(replace($1, '+', ' '))",
    "url_extract_protocol/1": _url_part(1),
    "url_extract_host/1": _url_part(2),
    "url_extract_path/1": _url_part(4),
    "url_extract_query/1": _url_part(5),
    "url_extract_parameter/2": f"url_decode(replace(list_filter(string_split(regexp_extract($1, {_URL}, 5), '&'),"
    " lambda _x: split_part(_x, '=', 1) = $2)[1][length($2) + 2:], '+', ' '))",
    "regexp_like/2": _regexp("regexp_matches($1, $2)"),
    # regexp_extract returns '' if nothing matches or the group is not part of the match. Athena returns NULL, and so
    # does the first element of regexp_extract_all.
    "regexp_extract/2": _regexp("regexp_extract_all($1, $2)[1]"),
    "regexp_extract/3": _regexp("regexp_extract_all($1, $2, $3::INTEGER)[1]"),
    "regexp_extract_all/2": _regexp("regexp_extract_all($1, $2)"),
    "regexp_extract_all/3": _regexp("regexp_extract_all($1, $2, $3::INTEGER)"),
    "regexp_split/2": _regexp("regexp_split_to_array($1, $2)"),
    "regexp_replace/2": _regexp("regexp_replace($1, $2, '', 'g')"),
    "regexp_replace/3": _replace,
    "regexp_position/2": _regexp("if(NOT regexp_matches($1, $2), -1, length(regexp_split_to_array($1, $2)[1]) + 1)"),
    "json_extract/2": _JSON_AT_PATH,
    "json_extract_scalar/2": f"json_extract_string(json_value({_JSON_AT_PATH}, '$'), '$')",
    "json_array_length/1": f"if(json_type({_JSON}) = 'ARRAY', json_array_length({_JSON})::BIGINT, NULL)",
    "json_array_contains/2": f"if(json_type({_JSON}) = 'ARRAY', list_contains({_JSON}::JSON[], to_json($2)), NULL)",
    "json_array_get/2": f"json_extract({_JSON}, $2::BIGINT)",
    "json_size/2": f"(json_array_length({_JSON_AT_PATH}) + len(json_keys({_JSON_AT_PATH})))::BIGINT",
    "json_array": lambda *values: fill(
        "to_json(list_filter($1, lambda _x: _x IS NOT NULL))",
        exp.Array(expressions=[fill("to_json($1)", value) for value in values]),
    ),
    "json_format/1": "json($1)::VARCHAR || ''",
    "array_join/2": _join(f"list_transform($1, lambda _x: {text_sql('_x')})", "$2"),
    "array_join/3": _join(f"list_transform($1, lambda _x: coalesce({text_sql('_x')}, $3))", "$2"),
}
