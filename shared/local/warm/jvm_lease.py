"""Lets a worker lease the warm JVM from the daemon."""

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

from local.warm.protocol import SOCKET_NAME, attach_socket, send, send_request
from medallion_lake.session import SETTINGS


@dataclass(frozen=True)
class JvmLease:
    connection: socket.socket
    pid: int
    is_new: bool

    def start_spark(self) -> SparkSession:
        """Starts a session with this command's log file, scratch folder, settings and environment."""
        SparkContext._ensure_initialized()
        jvm: Any = SparkContext._jvm
        log = os.environ["LAKE_SPARK_LOG"]
        java = jvm.java
        java.lang.System.setProperty("lake.log", log)
        getattr(jvm, "org.apache.logging.log4j.core.config.Configurator").reconfigure()
        # Output that UDFs print goes to the JVM's standard error.
        java.lang.System.setErr(java.io.PrintStream(java.io.FileOutputStream(log, True), True))
        settings = {
            **SETTINGS,
            "spark.local.dir": os.environ["TMPDIR"],
            **json.loads(os.environ["LAKE_SPARK_SETTINGS"]),
        }
        spark = SparkSession.builder.config(map=settings).getOrCreate()
        spark.sparkContext.environment.update(os.environ)
        return spark

    def release(self, spark: SparkSession) -> None:
        spark._jsparkSession.stop()
        send(self.connection, verb="return")


def acquire_jvm(folder: str, keys: list[str], env: dict[str, str]) -> JvmLease | None:
    """
    Leases the warm JVM, starting a daemon if no compatible one is running.

    Returns None if another command is using the JVM, or if the daemon cannot be started.
    """
    path = Path(folder)
    connection, answer = send_request(path, verb="borrow", keys=keys)
    is_new = not (answer and (answer["busy"] or "port" in answer))
    if is_new:
        try:
            _start_daemon(path, keys[0], env)
        except OSError:
            return None
        connection, answer = send_request(path, verb="borrow", keys=keys)
    if not (answer and "port" in answer):
        return None
    os.environ.update(PYSPARK_GATEWAY_PORT=str(answer["port"]), PYSPARK_GATEWAY_SECRET=answer["secret"])
    return JvmLease(connection, answer["pid"], is_new)


def _start_daemon(folder: Path, key: str, env: dict[str, str]) -> None:
    """Starts the daemon. Only the owner may access the folder, because the socket hands out the JVM's secret."""
    folder.mkdir(0o700, exist_ok=True)
    if folder.stat().st_uid != os.getuid():
        raise PermissionError
    folder.chmod(0o700)
    (folder / "scratch").mkdir(exist_ok=True)
    (folder / SOCKET_NAME).unlink(missing_ok=True)
    with socket.socket(socket.AF_UNIX) as listener, (folder / "spark.log").open("w") as log:
        attach_socket(folder, listener.bind)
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
