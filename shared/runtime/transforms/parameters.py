"""Passes the run's date, the environment and the project's vars to user code. SQL receives them as bound values."""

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
    """
    The second argument of `transform` in a transform.py.

    A UDF may capture the context, so this module must not import `delta`.
    """

    run_date: dt.date
    env: str
    """The deployed environment's name, or "local"."""
    vars: Mapping[str, Any]

    @staticmethod
    def of(spec: JobSpec, run: Run) -> "Context":
        return Context(run.run_date, spec["env"], _Vars(deepcopy(spec["vars"])))


def bind_query(spark: SparkSession, text: str, context: Context) -> DataFrame:
    values = _referenced_parameters(text, context)
    return spark.sql(text, {name: _constant(spark, value) for name, value in values.items()} or None)


def bind_expression(rows: DataFrame, text: str, context: Context) -> Column:
    """
    Returns the expression with its parameters bound. Spark binds only whole queries, so the expression is wrapped in a
    query and then extracted from the plan.
    """
    unbound = F.expr(text)
    spark = rows.sparkSession
    if not _referenced_parameters(text, context):
        return unbound
    rows.createOrReplaceTempView(_VIEW)
    try:
        query = bind_query(spark, f"SELECT 1 FROM {_VIEW} WHERE ({text}\n) IS NULL", context)
    finally:
        spark.catalog.dropTempView(_VIEW)
    return _unwrap_expression(spark, query._jdf.queryExecution().analyzed().child())


def _referenced_parameters(text: str, context: Context) -> dict[str, Any]:
    """Returns the parameters that the SQL text may refer to."""
    known = {**context.vars, "run_date": context.run_date, "env": context.env}
    return {name: value for name, value in known.items() if ":" in text and name in text}


def _constant(spark: SparkSession, value: Any) -> Column:
    """Returns the value as a literal. Spark binds only literals, so a date or an array is folded by the optimizer."""
    if not isinstance(value, dt.date | list):
        return _literal(value)
    column = F.expr(DAY.sql(value)) if isinstance(value, dt.date) else F.array(*map(_literal, value))
    return _unwrap_expression(spark, spark.range(1).select(column)._jdf.queryExecution().optimizedPlan())


def _literal(value: Any) -> Column:
    """Treats a number such as 0.1 as a decimal, as SQL does, so that sums of money stay exact."""
    return F.lit(Decimal(repr(value)) if isinstance(value, float) and (not value or abs(value) > 1e-20) else value)


def _unwrap_expression(spark: SparkSession, plan: Any) -> Column:
    """Returns the child of a plan node's only expression, which is an alias or an IS NULL."""
    return Column(getattr(spark._jvm, "org.apache.spark.sql.Column")(plan.expressions().head().child()))
