import json
import os
import shlex
import signal
import time

BRIEF = json.loads(os.environ["LAKE_TEST_BRIEF_SPARK"])


def spark_environment(settings=BRIEF):
    """For a Python process that starts a JVM of its own."""
    more = shlex.join(part for key, value in settings.items() for part in ("--conf", f"{key}={value}"))
    arguments = os.environ["PYSPARK_SUBMIT_ARGS"].replace(" pyspark-shell", f" {more} pyspark-shell")
    return os.environ | {"PYSPARK_SUBMIT_ARGS": arguments}


def kill_when(process, folder, pattern):
    """Closes its standard input, and sends SIGKILL to Python and the JVM as soon as a new file matches."""
    before = set(folder.glob(pattern))
    process.stdin.close()
    while not set(folder.glob(pattern)) - before:
        assert process.poll() is None, f"the load ended without writing {pattern}"
        time.sleep(0.002)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
