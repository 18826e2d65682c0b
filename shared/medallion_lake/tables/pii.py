"""Columns of personal data: their mark in a table, and their mask in a message. Names are in lower case."""

from collections.abc import Collection

from pyspark.sql import Column
from pyspark.sql import functions as F

from medallion_lake.errors import MASK
from medallion_lake.tables.columns import column

MARK = "pii: personal data"
"""It begins the column's comment."""


def masked(name: str, personal: Collection[str]) -> Column:
    return (F.when(column(name).isNotNull(), MASK) if name.lower() in personal else column(name)).alias(name)
