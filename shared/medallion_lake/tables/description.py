"""A description for the tables that are made meanwhile. It goes into their first commit, and so costs no version."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pyspark.sql import DataFrame

from medallion_lake.filesystem import Folder
from medallion_lake.tables.columns import sql_table

_description: ContextVar[str | None] = ContextVar("description", default=None)


@contextmanager
def describing(text: str | None) -> Iterator[None]:
    before = _description.set(text)
    try:
        yield
    finally:
        _description.reset(before)


def description_property() -> dict[str, str]:
    text = _description.get()
    return {"comment": text} if text else {}


def described_creation(rows: DataFrame, path: str) -> Callable[[], None] | None:
    """The write that makes a plain table, if it has a description, which `save` cannot take."""
    if not (text := _description.get()):
        return None
    writer = rows.writeTo(sql_table(Folder(rows.sparkSession, path).qualified)).using("delta")
    return writer.tableProperty("comment", text).createOrReplace
