"""The files beside a table that an entry of its load log names, and that a later load cannot do without."""

from pyspark.sql import SparkSession

from medallion_lake.filesystem import Folder
from medallion_lake.history.changes.journal import parts_of
from medallion_lake.tables.load_log_entries import Entry
from runtime.sources.incoming_files.ledger import Ledger
from runtime.writers.tombstones import tombstone_parts


def require_side_files(spark: SparkSession, path: str, entry: Entry, read_rows: bool = False) -> None:
    """Refuses a journal, tombstones or a list of loaded files that is missing or damaged."""
    position = entry.position or {}
    parts_of(spark, path, entry.journal["parts"] if entry.journal else []).require_whole(read_rows)
    tombstone_parts(spark, path, position.get("tombstones") or []).require_whole(read_rows)
    Ledger(Folder(spark, f"{path}/_files"), position.get("ledger", []))
