"""Arriving files that were written again after their load."""

import hashlib
import json
from functools import cache

from pyspark.sql import SparkSession

from medallion_lake.filesystem import Folder
from runtime.sources.incoming_files.landing import Arrival, Landing
from runtime.sources.incoming_files.ledger import Notes

# The SHA-256 that each file had at a stamp other than its note's. It only saves reading them again.
_CHECKED = "checked.json"


def rewritten(spark: SparkSession, table: str, landing: Landing, loaded: list[Arrival], notes: Notes) -> list[Arrival]:
    """A file that was only touched, or copied over with the same content, is not among them."""
    folder = Folder(spark, f"{table}/_files")
    before, checked = folder.read_cache(_CHECKED), {}

    @cache
    def times_in_rows() -> dict[str, float]:
        rows = spark.read.format("delta").load(table).selectExpr("_file_path", "double(_file_modification_time)")
        return dict(map(tuple, rows.distinct().collect()))

    def digest(arrival: Arrival) -> str | None:
        note = notes[arrival.url]
        if before.get(arrival.url, [None])[0] == arrival.stamp:
            return before[arrival.url][1]  # type: ignore[no-any-return]
        # An earlier release kept no stamp, and a whole archive is not to be read again for that.
        if "stamp" not in note and abs(times_in_rows().get(arrival.url, 0) - arrival.modified) < 1e-5:
            return note.get("sha256")
        content = hashlib.sha256()
        for chunk in landing.chunks(arrival):
            content.update(chunk)
        return content.hexdigest()

    for each in loaded:
        if each.size == notes[each.url]["size"] and each.stamp != notes[each.url].get("stamp"):
            checked[each.url] = [each.stamp, digest(each)]
    if checked != before:
        folder.write(_CHECKED, json.dumps(checked))
    differing = {url for url, (_, now) in checked.items() if now != notes[url].get("sha256")}
    return [each for each in loaded if each.size != notes[each.url]["size"] or each.url in differing]
