"""Configures the local JVM before it starts."""

import json
import os
import shlex

from medallion_lake.session import SETTINGS


def prepare_spark() -> None:
    """Makes a plain `SparkSession.builder.getOrCreate()` use the jobs' settings and the settings that the CLI chose."""
    settings = {**SETTINGS, **json.loads(os.environ["LAKE_SPARK_SETTINGS"])}
    arguments = [part for key, value in settings.items() for part in ("--conf", f"{key}={value}")]
    os.environ["PYSPARK_SUBMIT_ARGS"] = shlex.join([*arguments, "pyspark-shell"])
