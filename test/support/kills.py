"""Starts loads in separate processes, and kills them at a chosen point."""

import json
import os
import shlex
import signal
import time
from contextlib import suppress

# Spark settings for a JVM that runs only briefly. scripts/test.ts sets the variable.
SHORT_LIVED_SPARK_SETTINGS = json.loads(os.environ.get("LAKE_TEST_BRIEF_SPARK", "{}"))


def spark_environment(settings=SHORT_LIVED_SPARK_SETTINGS):
    """Returns the environment for a Python process that starts its own JVM."""
    conf_options = shlex.join(part for key, value in settings.items() for part in ("--conf", f"{key}={value}"))
    arguments = os.environ["PYSPARK_SUBMIT_ARGS"].replace(" pyspark-shell", f" {conf_options} pyspark-shell")
    return os.environ | {"PYSPARK_SUBMIT_ARGS": arguments}


def _file_times(folder, pattern):
    """Returns (path, modification time) pairs, because a load may reuse the name of a killed load's file."""
    files = set()
    for path in folder.glob(pattern):
        with suppress(FileNotFoundError):
            files.add((path, path.stat().st_mtime_ns))
    return files


def kill_when(process, folder, pattern):
    """Closes the process's standard input, and sends SIGKILL to Python and the JVM as soon as a new file matches."""
    before = _file_times(folder, pattern)
    process.stdin.close()
    while not _file_times(folder, pattern) - before:
        assert process.poll() is None, f"the load ended without writing {pattern}"
        time.sleep(0.002)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
