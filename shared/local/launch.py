"""Settings for a local JVM, for whichever code starts it."""

import json
import os
import shlex

from medallion_lake.session import SETTINGS


def prepare_spark() -> None:
    """Afterwards a plain `SparkSession.builder.getOrCreate()` has the jobs' settings and those that the CLI chose."""
    settings = {**SETTINGS, **json.loads(os.environ["LAKE_SPARK_SETTINGS"])}
    arguments = [part for key, value in settings.items() for part in ("--conf", f"{key}={value}")]
    os.environ["PYSPARK_SUBMIT_ARGS"] = shlex.join([*arguments, "pyspark-shell"])
