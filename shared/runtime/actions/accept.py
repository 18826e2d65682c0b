"""Implements `lake status --accept`, which records that a table's stale dates may stay as they are."""

import json

from pyspark.sql import SparkSession

from medallion_lake.errors import LakeError
from medallion_lake.tables.load_log_files import ACCEPTED_FILE
from medallion_lake.tables.side_files import SideFolder
from runtime.result import ResultFields
from runtime.spec import JobSpec, Run


def accept(spark: SparkSession | None, spec: JobSpec, run: Run) -> ResultFields:
    if not run.accepting:
        raise LakeError("There are no dates to accept. Start this action with lake status --accept.")
    accept_dates(spark, spec, run, run.accepting["dates"])
    return {"accepted_dates": sorted(run.accepting["dates"])}


def accept_dates(spark: SparkSession | None, spec: JobSpec, run: Run, hashes_by_date: dict[str, list[str]]) -> None:
    """The hashes come from `acceptance_hash`."""
    folder = SideFolder.ACCEPTED.of_table(spark, run.locate(spec["tables"][0]["path"]))
    stored = folder.read_cache(ACCEPTED_FILE)
    accepted = {date: sorted({*stored.get(date, []), *hashes}) for date, hashes in hashes_by_date.items()}
    if stored | accepted != stored:
        folder.write(ACCEPTED_FILE, json.dumps(stored | accepted))
