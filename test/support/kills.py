import os
import signal
import time

INTERPRETED = "--conf spark.sql.codegen.wholeStage=false --conf spark.sql.codegen.factoryMode=NO_CODEGEN"


def kill_when(process, folder, pattern):
    """Closes its standard input, and sends SIGKILL to Python and the JVM as soon as a new file matches."""
    before = set(folder.glob(pattern))
    process.stdin.close()
    while not set(folder.glob(pattern)) - before:
        assert process.poll() is None, f"the load ended without writing {pattern}"
        time.sleep(0.002)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
