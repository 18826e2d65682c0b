"""What a run tells users' code: its date, its environment and the project's vars. SQL gets them bound, as values."""

import datetime as dt
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.history.grain import DAY
from runtime.spec import JobSpec, Run

_VIEW = "__checked_rows"


class _Vars(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise LakeError(f'"{name}" is not defined. The vars of config.json are: {", ".join(self) or "none"}.')


@dataclass(frozen=True)
class Context:
    """The second argument of a transform.py's `transform`. A UDF may capture it, so this module avoids `delta`."""

    run_date: dt.date
    env: str
    """The deployed environment's name, or "local"."""
    vars: Mapping[str, Any]

    @staticmethod
    def of(spec: JobSpec, run: Run) -> "Context":
        return Context(run.run_date, spec["env"], _Vars(deepcopy(spec["vars"])))


def bound_query(spark: SparkSession, text: str, context: Context) -> DataFrame:
    values = _values(text, context)
    return spark.sql(text, {name: _constant(spark, value) for name, value in values.items()} or None)


def bound_expression(rows: DataFrame, text: str, context: Context) -> Column:
    """Spark binds only whole queries, so the expression is taken out of one."""
    unbound, spark = F.expr(text), rows.sparkSession
    if not _values(text, context):
        return unbound
    rows.createOrReplaceTempView(_VIEW)
    try:
        query = bound_query(spark, f"SELECT 1 FROM {_VIEW} WHERE ({text}\n) IS NULL", context)
    finally:
        spark.catalog.dropTempView(_VIEW)
    return _inner(spark, query._jdf.queryExecution().analyzed().child())


def _values(text: str, context: Context) -> dict[str, Any]:
    """Those that the text may name."""
    known = {**context.vars, "run_date": context.run_date, "env": context.env}
    return {name: value for name, value in known.items() if ":" in text and name in text}


def _constant(spark: SparkSession, value: Any) -> Column:
    """Spark binds nothing but literals, so its optimiser makes one of a date or an array."""
    if not isinstance(value, dt.date | list):
        return _literal(value)
    column = F.expr(DAY.sql(value)) if isinstance(value, dt.date) else F.array(*map(_literal, value))
    return _inner(spark, spark.range(1).select(column)._jdf.queryExecution().optimizedPlan())


def _literal(value: Any) -> Column:
    """0.1 is a decimal, as it is when written in SQL, so that sums of money stay exact."""
    return F.lit(Decimal(repr(value)) if isinstance(value, float) and (not value or abs(value) > 1e-20) else value)


def _inner(spark: SparkSession, plan: Any) -> Column:
    """What is within the one expression of a step of a query: under its alias, or its IS NULL."""
    return Column(getattr(spark._jvm, "org.apache.spark.sql.Column")(plan.expressions().head().child()))
