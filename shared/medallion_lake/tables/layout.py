"""
Defines the file layout that Athena needs. Readers without Spark also import this module.

Trino skips a Parquet file's pages by their index, and then applies the deletion vector to the wrong rows
(trinodb/trino#22972). If each column of a row group has only one page, Trino has no page to skip.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyspark.sql.types import StructType

_ROW_LIMIT = "parquet.page.row.count.limit"
_NO_LIMIT = "2000000000"

INDEXED_COLUMN_COUNT = "delta.dataSkippingNumIndexedCols"
"""This property is 0 if the table lists the columns that have statistics by name instead."""

# The layout issues. Each text follows a table's name in a message, and is the value of "flaw" in JSON output.
MULTIPLE_PAGES = "was written in a layout that Athena can misread, with no error"
NTZ_STATISTICS = "has statistics of a timestamp_ntz column, on which Athena's queries can fail"
UNWANTED_DELETION_VECTORS = "has deletion vectors, which are no longer wanted"


def one_page(schema: "StructType") -> dict[str, str]:
    """
    Returns Parquet options that give each column of a row group one page. Use them as session settings, or as table
    properties, which Delta passes to Parquet for every writer.
    """
    # Each writer allocates a buffer of one page's size, plus a thousandth of that size for each column, so a very wide
    # table gets smaller pages.
    row_group_bytes = (32 << 20) * 1024 // max(1024, schema.simpleString().count(":"))
    return {
        _ROW_LIMIT: _NO_LIMIT,
        # A page is larger than a row group, so the row group fills up first.
        "parquet.block.size": str(row_group_bytes),
        "parquet.page.size": str(row_group_bytes * 3 // 2),
        # Parquet otherwise checks the size as rarely as every 10,000 rows, and long values could fill a page between
        # two checks.
        "parquet.page.size.row.check.min": "10",
        "parquet.page.size.row.check.max": "10",
        # Parquet drops dictionary encoding unless a column's whole dictionary fits in this size.
        "parquet.dictionary.page.size": str(4 << 20),
    }


def find_layout_issue(properties: Mapping[str, str], write: Mapping[str, object]) -> str | None:
    """
    Returns a table's layout issue, or None. `properties` is the output of SHOW TBLPROPERTIES, and `write` comes from
    the job spec. A table gets the properties of `one_page` only when all of its files have that layout.
    """
    is_gold = "deletion_vectors" in write
    wants_vectors = write.get("deletion_vectors", True)
    has_vectors = "delta.feature.deletionVectors" in properties
    # Trino ignores the deletion vectors in a checkpoint once the property is off (trinodb/trino#30685).
    if has_vectors and not (wants_vectors and writes_deletion_vectors(properties)):
        return UNWANTED_DELETION_VECTORS
    if is_gold and "delta.feature.timestampNtz" in properties and properties.get(INDEXED_COLUMN_COUNT) != "0":
        return NTZ_STATISTICS
    return MULTIPLE_PAGES if has_vectors and properties.get(_ROW_LIMIT) != _NO_LIMIT else None


def writes_deletion_vectors(properties: Mapping[str, str]) -> bool:
    return properties.get("delta.enableDeletionVectors", "").lower() == "true"
