"""Passes a description to the code that creates a table, so that it is in the first commit and costs no version."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pyspark.sql import DataFrame

from medallion_lake.filesystem import Folder
from medallion_lake.tables.columns import sql_table

_description: ContextVar[str | None] = ContextVar("description", default=None)


@contextmanager
def using_description(text: str | None) -> Iterator[None]:
    token = _description.set(text)
    try:
        yield
    finally:
        _description.reset(token)


def description_property() -> dict[str, str]:
    text = _description.get()
    return {"comment": text} if text else {}


def create_with_description(rows: DataFrame, path: str) -> Callable[[], None] | None:
    """
    Returns a function that creates a plain table with the current description, or None if there is no description.
    `DataFrameWriter.save` cannot set a description.
    """
    if not (text := _description.get()):
        return None
    writer = rows.writeTo(sql_table(Folder(rows.sparkSession, path).qualified)).using("delta")
    return writer.tableProperty("comment", text).createOrReplace
