"""Tags PII columns in a table, and masks their values in messages. PII column names are in lower case."""

from collections.abc import Collection

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import MASK
from medallion_lake.tables.columns import column

PII_TAG = "pii: personal data"
"""The comment of a PII column begins with this tag."""


def is_tagged_pii(field: T.StructField) -> bool:
    return str(field.metadata.get("comment")).startswith(PII_TAG)


def mask_column(name: str, pii_columns: Collection[str]) -> Column:
    return (F.when(column(name).isNotNull(), MASK) if name.lower() in pii_columns else column(name)).alias(name)
