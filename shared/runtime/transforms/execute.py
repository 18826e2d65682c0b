"""Runs a dataset's transform, and restores the Spark session afterwards."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from medallion_lake.errors import LakeError
from runtime.sources.tables.inputs import InputTables
from runtime.spec import UserCode
from runtime.transforms.parameters import Context, bind_query
from runtime.transforms.user_code import load_user_function, locate_error


@contextmanager
def isolated_session(spark: SparkSession, transform: UserCode | None) -> Iterator[None]:
    """
    Restores the session's settings, and drops temporary views, after the block.

    Spark runs a transform only when its rows are used, so Spark errors within the block are attributed to the
    transform.
    """
    if not transform:
        yield
        return
    settings = dict(map(tuple, spark.sql("SET").collect()))
    try:
        yield
    except (PySparkException, Py4JJavaError) as error:
        raise locate_error(transform, error, "Writing the result of ") from error
    finally:
        # Locally the next dataset shares this session, and must find it as clean as a new session on Glue.
        for view in spark.sql("SHOW VIEWS").filter("isTemporary").collect():
            spark.catalog.dropTempView(view.viewName)
        for key, value in spark.sql("SET").collect():
            if key not in settings:
                spark.conf.unset(key)
            elif settings[key] != value:
                spark.conf.set(key, settings[key])


def run_transform(
    spark: SparkSession, transform: UserCode, tables: InputTables, context: Context, warn: Callable[[str], None]
) -> DataFrame:
    """Returns the transform's rows. Call this function, and use the rows, within `isolated_session`."""
    for name, rows in (tables.histories | tables).items():
        rows.createOrReplaceTempView(name)
    try:
        if transform["language"] == "sql":
            return bind_query(spark, transform["text"], context)
        return _call_python_transform(transform, tables, context, warn)
    except (Exception, SystemExit) as error:
        raise locate_error(transform, error) from error


def _call_python_transform(
    transform: UserCode, tables: InputTables, context: Context, warn: Callable[[str], None]
) -> DataFrame:
    function = load_user_function(transform, "transform", "(tables) that returns a DataFrame", warn)
    second = _second_argument(function)
    if second and second.default is second.empty:
        is_keyword = second.kind is second.KEYWORD_ONLY
        result = function(tables, **{second.name: context}) if is_keyword else function(tables, context)
    else:
        if second and second.name == "context":
            warn(
                f"In {transform['file']}, context has a default, so the run's context is not passed. "
                "Remove the default."
            )
        result = function(tables)
    if not isinstance(result, DataFrame):
        raise LakeError(f"transform(tables) returned {type(result).__name__}. Return a DataFrame.")
    return result


def _second_argument(function: Callable[..., Any]) -> inspect.Parameter | None:
    """Returns the function's second parameter. A decorator's own signature is used, unless it takes `*args`."""
    inner = inspect.unwrap(function, stop=lambda wrapper: not inspect.getfullargspec(wrapper).varargs)
    rest = list(inspect.signature(inner, follow_wrapped=False).parameters.values())[1:]
    return next(
        (parameter for parameter in rest if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)),
        None,
    )
