"""Finds the incoming files that were rewritten after they were loaded."""

import hashlib
import json
from functools import cache

from pyspark.sql import SparkSession

from medallion_lake.tables.side_files import SideFolder
from runtime.sources.incoming_files.landing import IncomingFile, LandingFolder
from runtime.sources.incoming_files.ledger import LedgerEntries

# Caches the SHA-256 of each file whose stamp differs from its ledger entry. The cache only avoids reading files again.
_DIGEST_CACHE = "checked.json"


def find_rewritten_files(
    spark: SparkSession, table_path: str, landing: LandingFolder, loaded: list[IncomingFile], entries: LedgerEntries
) -> list[IncomingFile]:
    """
    Returns the loaded files whose content has changed. A file that was only touched, or was overwritten with the same
    content, is not returned.
    """
    folder = SideFolder.LEDGER.of_table(spark, table_path)
    cached = folder.read_cache(_DIGEST_CACHE)
    checked = {}

    @cache
    def stored_modification_times() -> dict[str, float]:
        rows = spark.read.format("delta").load(table_path).selectExpr("_file_path", "double(_file_modification_time)")
        return dict(map(tuple, rows.distinct().collect()))

    def digest(file: IncomingFile) -> str | None:
        entry = entries[file.url]
        if cached.get(file.url, [None])[0] == file.stamp:
            return cached[file.url][1]  # type: ignore[no-any-return]
        # An earlier release stored no stamp. Comparing the times avoids reading every file again after an upgrade.
        if "stamp" not in entry and abs(stored_modification_times().get(file.url, 0) - file.modified) < 1e-5:
            return entry.get("sha256")
        hasher = hashlib.sha256()
        for chunk in landing.chunks(file):
            hasher.update(chunk)
        return hasher.hexdigest()

    for file in loaded:
        if file.size == entries[file.url]["size"] and file.stamp != entries[file.url].get("stamp"):
            checked[file.url] = [file.stamp, digest(file)]
    if checked != cached:
        folder.write(_DIGEST_CACHE, json.dumps(checked))
    differing = {url for url, (_, sha256) in checked.items() if sha256 != entries[url].get("sha256")}
    return [file for file in loaded if file.size != entries[file.url]["size"] or file.url in differing]
