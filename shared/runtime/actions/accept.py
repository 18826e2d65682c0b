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
    folder = SideFolder.ACCEPTED.of_table(spark, run.locate(spec["tables"][0]["path"]))
    accepted = folder.read_cache(ACCEPTED_FILE)
    for date, hashes in run.accepting["dates"].items():
        accepted[date] = sorted({*accepted.get(date, []), *hashes})
    folder.write(ACCEPTED_FILE, json.dumps(accepted))
    return {"accepted_dates": sorted(run.accepting["dates"])}
