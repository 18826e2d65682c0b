"""A worker's use of the kept JVM."""

import json
import os
import socket
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyspark import SparkContext
from pyspark.sql import SparkSession

from local.warm.protocol import NAME, ask, reach, send
from medallion_lake.session import SETTINGS


@dataclass(frozen=True)
class Loan:
    line: socket.socket
    pid: int
    is_new: bool

    def start_spark(self) -> SparkSession:
        """With this command's log, scratch folder, settings and environment."""
        SparkContext._ensure_initialized()
        jvm: Any = SparkContext._jvm
        log, java = os.environ["LAKE_SPARK_LOG"], jvm.java
        java.lang.System.setProperty("lake.log", log)
        getattr(jvm, "org.apache.logging.log4j.core.config.Configurator").reconfigure()
        # What UDFs print goes there.
        java.lang.System.setErr(java.io.PrintStream(java.io.FileOutputStream(log, True), True))
        settings = {
            **SETTINGS,
            "spark.local.dir": os.environ["TMPDIR"],
            **json.loads(os.environ["LAKE_SPARK_SETTINGS"]),
        }
        spark = SparkSession.builder.config(map=settings).getOrCreate()
        spark.sparkContext.environment.update(os.environ)
        return spark

    def give_back(self, spark: SparkSession) -> None:
        spark._jsparkSession.stop()
        send(self.line, verb="return")


def borrow(folder: str, keys: list[str], env: dict[str, str]) -> Loan | None:
    """Starts a keeper if there is none that suits. None if another command has the JVM, or it cannot be kept."""
    place = Path(folder)
    line, answer = ask(place, verb="borrow", keys=keys)
    if is_new := not (answer and (answer["busy"] or "port" in answer)):
        try:
            _start_keeper(place, keys[0], env)
        except OSError:
            return None
        line, answer = ask(place, verb="borrow", keys=keys)
    if not (answer and "port" in answer):
        return None
    os.environ.update(PYSPARK_GATEWAY_PORT=str(answer["port"]), PYSPARK_GATEWAY_SECRET=answer["secret"])
    return Loan(line, answer["pid"], is_new)


def _start_keeper(folder: Path, key: str, env: dict[str, str]) -> None:
    """The socket gives out the JVM's secret, so its folder is for its owner alone."""
    folder.mkdir(0o700, exist_ok=True)
    if folder.stat().st_uid != os.getuid():
        raise PermissionError
    folder.chmod(0o700)
    (folder / "scratch").mkdir(exist_ok=True)
    (folder / NAME).unlink(missing_ok=True)
    with socket.socket(socket.AF_UNIX) as listener, (folder / "spark.log").open("w") as log:
        reach(folder, listener.bind)
        listener.listen()
        subprocess.Popen(
            [sys.executable, "-m", "local.warm.daemon", folder, key, str(listener.fileno())],
            cwd=folder / "scratch",
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            pass_fds=[listener.fileno()],
            start_new_session=True,
        )
