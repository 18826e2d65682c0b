"""Hashes a dataset's code and config, and judges whether the code always gives the same rows for the same inputs."""

import hashlib
import json
import re
from collections.abc import Mapping
from typing import Any

from runtime.spec import JobSpec

# These settings can refuse a load or choose its files' layout, but they never change a row.
_LIMITS = {
    *("max_changed_percent", "max_removed_percent", "max_removed_keys", "deletion_vectors"),
    *("max_unpacked_bytes", "max_unpacked_ratio", "may_stay_empty"),
}

_VOLATILE_FUNCTIONS = (
    *("rand", "randn", "random", "randstr", "uniform", "uuid", "shuffle", "aes_encrypt", "reflect", "try_reflect"),
    *("java_method", "monotonically_increasing_id", "spark_partition_id", r"input_file_\w+", "curdate", "now"),
    *("unix_timestamp", "user", "version", "identifier"),
)
_FILE_FORMATS = ("avro", "binaryfile", "csv", "delta", "json", "orc", "parquet", "text", "xml")
# Comments and strings are searched too. A false match only costs a load, and a missed one would keep wrong rows.
_VOLATILE_SQL = re.compile(
    "|".join(
        [
            rf"\b({'|'.join(_VOLATILE_FUNCTIONS)})`?\s*(\(|/\*|--)",
            r"\b(current_(date|time|timestamp|timezone|user|database|schema|catalog)|localtimestamp|session_user)\b",
            r"\b(tablesample|_metadata)\b",
            # Spark reads these strings as dates.
            r"""["']\s*(now|today|yesterday|tomorrow)\b""",
            # A query can read a file by its path, or pipe its rows through a program.
            rf"\b({'|'.join(_FILE_FORMATS)})`?\s*\.\s*`",
            r"""\busing\s*["']""",
        ]
    ),
    re.IGNORECASE,
)


def digest(*values: object) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def hash_code(spec: JobSpec) -> str:
    """
    Returns a hash of the code, config and variables that determine the dataset's rows.

    Load logs store this hash. A change to what it covers makes every date look as if its code had changed.
    """
    source = spec["source"]
    transform = spec["transform"]
    conditions = _row_conditions(spec)
    parameters = {**spec["vars"], "env": spec["env"]}
    if not _is_python(spec):
        sql = "\n".join([transform["text"] if transform else "", *conditions])
        parameters = {name: value for name, value in parameters.items() if _mentions_parameter(sql, name)}
    excluded = [[column["name"] for column in table.get("excluded_columns", [])] for table in spec["tables"]]
    return digest(
        transform and [transform["text"], transform["modules"]],
        conditions,
        parameters,
        [] if source else sorted(table["path"] for table in spec["inputs"]),
        source and _without_limits(source["reading"]),
        source and source["database"] and source["database"]["columns"],
        [[table["files"], table["optional"], table["columns"]] for table in spec["tables"]],
        _without_limits(spec["write"]),
        spec["grain"] if spec["write"]["mode"] == "history" else None,
        *([excluded] if any(excluded) else []),
    )


def hash_expectations(spec: JobSpec) -> str:
    """Returns a hash of the expectations, including those that change no row. It is empty if there are none."""
    rules = [table["expectations"] for table in spec["tables"]]
    conditions = "\n".join(rule["condition"] or "" for table_rules in rules for rule in table_rules)
    used_vars = {name: value for name, value in spec["vars"].items() if _mentions_parameter(conditions, name)}
    return digest(rules, used_vars) if any(rules) else ""


def hash_download(spec: JobSpec) -> str:
    """Returns a hash of the settings that decide which files or rows a bronze dataset gets from its source."""
    if not (source := spec["source"]):
        return ""
    # A local path depends on where the project is checked out.
    url = source["url"] if "://" in source["url"] else None
    script = source["fetch"] and [source["fetch"]["text"], source["fetch"]["modules"]]
    database = source["database"]
    return digest(url, script, database and [database["url"], database["table"], database["query"]])


def is_deterministic(spec: JobSpec) -> bool:
    """Returns whether the rows depend only on the inputs and the run's date. Python is never assumed to."""
    transform = spec["transform"]
    texts = [transform["text"] if transform else "", *_row_conditions(spec)]
    return not _is_python(spec) and not any(map(_VOLATILE_SQL.search, texts))


def depends_on_date(spec: JobSpec) -> bool:
    transform = spec["transform"]
    texts = [transform["text"] if transform else "", *_row_conditions(spec)]
    return any(_mentions_parameter(text, "run_date") for text in texts)


def is_reusable(spec: JobSpec) -> bool:
    """Returns whether a load of the same inputs gives the same rows and the same counts, on any date."""
    conditions = [rule["condition"] or "" for table in spec["tables"] for rule in table["expectations"]]
    has_stable_checks = not any(
        _VOLATILE_SQL.search(text) or _mentions_parameter(text, "run_date") for text in conditions
    )
    return is_deterministic(spec) and not depends_on_date(spec) and has_stable_checks


def _is_python(spec: JobSpec) -> bool:
    return bool(spec["transform"] and spec["transform"]["language"] == "python")


def _row_conditions(spec: JobSpec) -> list[str]:
    """Returns the SQL conditions that decide which rows the table gets."""
    rules = [rule for table in spec["tables"] for rule in table["expectations"] if rule["on_violation"] == "drop"]
    conditions = [rule["condition"] for rule in rules]
    write = spec["write"]
    if write["mode"] == "history" and write["changes"]:
        conditions.append(write["changes"]["deleted_when"])
    return [condition for condition in conditions if condition]


def _mentions_parameter(sql: str, name: str) -> bool:
    # Spark allows spaces and comments between the colon and the name.
    return bool(re.search(rf":(\s|`|/\*.*?\*/|--[^\n]*)*{re.escape(name)}\b", sql, re.DOTALL))


def _without_limits(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Unset keys are left out too, so that a release can add a setting without changing every hash."""
    return {name: value for name, value in settings.items() if name not in _LIMITS and value is not None}
