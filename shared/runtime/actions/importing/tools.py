"""How each tool writes a version. All of them end one at the moment when the next begins."""

import datetime as dt

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.history.grain import TIMESTAMP, time_in
from medallion_lake.tables.columns import quoted
from runtime.actions.importing.backslashes import NULL_TEXTS
from runtime.files.headers import snake_case
from runtime.spec import ImportSpec

# Each one's start and end, and then its other columns.
_COLUMNS = {
    "dbt": ("dbt_valid_from", "dbt_valid_to", "dbt_is_deleted", "dbt_scd_id", "dbt_updated_at"),
    "sqlmesh": ("valid_from", "valid_to"),
    "dlt": ("_dlt_valid_from", "_dlt_valid_to", "_dlt_id", "_dlt_load_id"),
}
# Any end that is further off stands for none, as 9999-12-31 and 2099-01-01 do.
_FAR = dt.timedelta(days=3650)


def time_columns(plan: ImportSpec) -> list[str]:
    """Returns the names that the tool's start and end have in the export."""
    return [snake_case(plan["columns"].get(name, name)) for name in _COLUMNS[plan["tool"]][:2]]


def to_versions(rows: DataFrame, plan: ImportSpec) -> DataFrame:
    """With `__from`, an exclusive `__to` (NULL if open) and `__deleted`, in place of the tool's columns."""
    usual = _COLUMNS[plan["tool"]]
    if unknown := sorted(plan["columns"].keys() - set(usual)):
        raise LakeError(f'--column names "{unknown[0]}", which {plan["tool"]} lacks. Choose from: {", ".join(usual)}.')
    names = {name: snake_case(plan["columns"].get(name, name)) for name in usual}
    for name in (*usual[:2], *plan["columns"]):
        if names[name] not in rows.columns:
            raise LakeError(
                f'The table lacks "{plan["columns"].get(name, name)}". It has: {", ".join(rows.columns)}.\n'
                f"  Check --from, or if the column has another name, give: --column {name}=<its name>"
            )
    first, last = (_time(rows, names[name]) for name in usual[:2])
    if plan["start"]:
        first = f"if(unix_micros({first}) = 0, {TIMESTAMP.sql(plan['start'])}, {first})"
    mark = names.get("dbt_is_deleted", "")
    facts = {
        "__from": first,
        "__to": f"if({last} > {TIMESTAMP.sql(dt.date.today() + _FAR)}, NULL, {last})",
        "__deleted": f"try_cast({quoted(mark)} AS boolean) IS true" if mark in rows.columns else "false",
    }
    return rows.withColumns({name: F.expr(sql) for name, sql in facts.items()}).drop(*names.values())


def _time(rows: DataFrame, name: str) -> str:
    """In SQL. One that cannot be read must not pass for an open end."""
    text = f"string({quoted(name)})"
    time = time_in(f"if({text} = 'infinity', '9999-12-31', {text})")
    if bad := rows.filter(F.expr(f"{time} IS NULL") & ~F.expr(text).isin(*NULL_TEXTS)).selectExpr(text).first():
        raise LakeError(f'"{name}" holds "{bad[0][:60]}", which is no time. Export it as 2026-01-31 09:30:00, in UTC.')
    return time
