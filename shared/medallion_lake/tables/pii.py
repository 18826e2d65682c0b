"""Tags PII columns in a table, and masks their values in messages. PII column names are in lower case."""

from collections.abc import Collection

from pyspark.sql import Column
from pyspark.sql import functions as F

from medallion_lake.errors import MASK
from medallion_lake.tables.columns import column

PII_TAG = "pii: personal data"
"""The comment of a PII column begins with this tag."""


def mask_column(name: str, pii_columns: Collection[str]) -> Column:
    return (F.when(column(name).isNotNull(), MASK) if name.lower() in pii_columns else column(name)).alias(name)
