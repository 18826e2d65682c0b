"""Running a dataset's transform, in a session that it leaves as it found it."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from medallion_lake.errors import LakeError
from runtime.sources.tables.inputs import Tables
from runtime.spec import UserCode
from runtime.transforms.parameters import Context, bound_query
from runtime.transforms.user_code import function_of, located


@contextmanager
def own_session(spark: SparkSession, transform: UserCode | None) -> Iterator[None]:
    """Spark runs a transform only when its rows are used, so Spark's errors within the block are put down to it."""
    if not transform:
        yield
        return
    settings = dict(map(tuple, spark.sql("SET").collect()))
    try:
        yield
    except (PySparkException, Py4JJavaError) as error:
        raise located(transform, error, "Writing the result of ") from error
    finally:
        # Locally the next dataset shares this session, and must find it as it would on Glue: unused.
        for view in spark.sql("SHOW VIEWS").filter("isTemporary").collect():
            spark.catalog.dropTempView(view.viewName)
        for key, value in spark.sql("SET").collect():
            if key not in settings:
                spark.conf.unset(key)
            elif settings[key] != value:
                spark.conf.set(key, settings[key])


def transformed(
    spark: SparkSession, transform: UserCode, tables: Tables, context: Context, warn: Callable[[str], None]
) -> DataFrame:
    """Call this, and use the rows, within `own_session`."""
    for name, rows in (tables.histories | tables).items():
        rows.createOrReplaceTempView(name)
    try:
        if transform["language"] == "sql":
            return bound_query(spark, transform["text"], context)
        return _call(transform, tables, context, warn)
    except (Exception, SystemExit) as error:
        raise located(transform, error) from error


def _call(transform: UserCode, tables: Tables, context: Context, warn: Callable[[str], None]) -> DataFrame:
    function = function_of(transform, "transform", "(tables) that returns a DataFrame", warn)
    second = _second_argument(function)
    if second and second.default is second.empty:
        is_keyword = second.kind is second.KEYWORD_ONLY
        result = function(tables, **{second.name: context}) if is_keyword else function(tables, context)
    else:
        if second and second.name == "context":
            warn(f"In {transform['file']}, context has a default, which it keeps. Remove that to get the run's.")
        result = function(tables)
    if not isinstance(result, DataFrame):
        raise LakeError(f"transform(tables) returned {type(result).__name__}. Return a DataFrame.")
    return result


def _second_argument(function: Callable[..., Any]) -> inspect.Parameter | None:
    """A decorator's own arguments count, unless it only passes them on."""
    inner = inspect.unwrap(function, stop=lambda each: not inspect.getfullargspec(each).varargs)
    rest = list(inspect.signature(inner, follow_wrapped=False).parameters.values())[1:]
    return next((each for each in rest if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)), None)
