"""Interprets each tool's metadata columns. In every tool, a version ends at the time when the next begins."""

import datetime as dt

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.history.grain import TIMESTAMP, parse_time_sql
from medallion_lake.tables.columns import quote_name
from runtime.actions.importing.backslashes import NULL_TEXTS
from runtime.files.headers import snake_case
from runtime.spec import ImportSpec

# Each tool's start column and end column, followed by its other metadata columns.
_COLUMNS = {
    "dbt": ("dbt_valid_from", "dbt_valid_to", "dbt_is_deleted", "dbt_scd_id", "dbt_updated_at"),
    "sqlmesh": ("valid_from", "valid_to"),
    "dlt": ("_dlt_valid_from", "_dlt_valid_to", "_dlt_id", "_dlt_load_id"),
}
# An end that is further in the future than this, such as 9999-12-31 or 2099-01-01, means that the version is open.
_OPEN_END_HORIZON = dt.timedelta(days=3650)


def time_columns(plan: ImportSpec) -> list[str]:
    """Returns the names that the tool's start and end have in the export."""
    return [snake_case(plan["columns"].get(name, name)) for name in _COLUMNS[plan["tool"]][:2]]


def to_versions(rows: DataFrame, plan: ImportSpec) -> DataFrame:
    """Replaces the tool's columns with `__from`, `__to` (exclusive, and NULL if open) and `__deleted`."""
    defaults = _COLUMNS[plan["tool"]]
    if unknown := sorted(plan["columns"].keys() - set(defaults)):
        raise LakeError(
            f'--column names "{unknown[0]}", which {plan["tool"]} lacks. Choose from: {", ".join(defaults)}.'
        )
    names = {name: snake_case(plan["columns"].get(name, name)) for name in defaults}
    for name in (*defaults[:2], *plan["columns"]):
        if names[name] not in rows.columns:
            raise LakeError(
                f'The table lacks "{plan["columns"].get(name, name)}". It has: {", ".join(rows.columns)}.\n'
                f"  Check --from, or if the column has another name, give: --column {name}=<its name>"
            )
    start, end = (_time_sql(rows, names[name]) for name in defaults[:2])
    if plan["start"]:
        start = f"if(unix_micros({start}) = 0, {TIMESTAMP.sql(plan['start'])}, {start})"
    deleted_flag = names.get("dbt_is_deleted", "")
    is_deleted = f"try_cast({quote_name(deleted_flag)} AS boolean) IS true" if deleted_flag in rows.columns else "false"
    period = {
        "__from": start,
        "__to": f"if({end} > {TIMESTAMP.sql(dt.date.today() + _OPEN_END_HORIZON)}, NULL, {end})",
        "__deleted": is_deleted,
    }
    return rows.withColumns({name: F.expr(sql) for name, sql in period.items()}).drop(*names.values())


def _time_sql(rows: DataFrame, name: str) -> str:
    """Returns SQL that parses the column. An invalid time is an error, since it would look like an open end."""
    text = f"string({quote_name(name)})"
    time = parse_time_sql(f"if({text} = 'infinity', '9999-12-31', {text})")
    if invalid := rows.filter(F.expr(f"{time} IS NULL") & ~F.expr(text).isin(*NULL_TEXTS)).selectExpr(text).first():
        raise LakeError(
            f'"{name}" holds "{invalid[0][:60]}", which is not a time. Export it as 2026-01-31 09:30:00, in UTC.'
        )
    return time
