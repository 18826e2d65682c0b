"""
Owns the warm JVM, leases it to one worker at a time, and resets it between leases.

Usage: python -m local.warm.daemon <folder> <key> <file descriptor of the socket>
"""

import math
import os
import select
import shutil
import signal
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from pyspark.java_gateway import launch_gateway

from local.launch import prepare_spark
from local.warm.protocol import SOCKET_NAME, receive, send

IDLE_SECONDS = 15 * 60


def serve(folder: Path, key: str, listener: socket.socket) -> None:
    socket_inode = (folder / SOCKET_NAME).stat().st_ino
    prepare_spark()
    # The JVM gets its own process group, so that it can be killed together with its UDF processes.
    gateway = launch_gateway(popen_kwargs={"start_new_session": True})  # type: ignore[no-untyped-call]
    process = gateway.proc
    parameters = gateway.gateway_parameters
    borrower: socket.socket | None = None
    stopper: socket.socket | None = None
    deadline = time.monotonic() + IDLE_SECONDS

    def is_reachable() -> bool:
        return (folder / SOCKET_NAME).exists() and (folder / SOCKET_NAME).stat().st_ino == socket_inode

    def state() -> dict[str, Any]:
        minutes = math.ceil((deadline - time.monotonic()) / 60)
        return {"pid": process.pid, "busy": borrower is not None, "minutes_left": minutes}

    try:
        while borrower or (time.monotonic() < deadline and process.poll() is None and is_reachable()):
            ready, _, _ = select.select([borrower, listener] if borrower else [listener], [], [], 1)
            if borrower and borrower in ready:
                # A worker that died may have left a job running, with no lock on its table.
                if not receive(borrower):
                    return
                borrower = None
                deadline = time.monotonic() + IDLE_SECONDS
                _reset_jvm(gateway)
            elif ready:
                client = listener.accept()[0]
                client.settimeout(5)
                request = receive(client) or {"verb": "status"}
                if borrower or request["verb"] == "status":
                    with suppress(OSError):
                        send(client, **state())
                elif key in request.get("keys", ()) and process.poll() is None:
                    send(client, **state(), port=parameters.port, secret=parameters.auth_token)
                    borrower = client
                else:
                    stopper = client
                    return
    finally:
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        if is_reachable():
            shutil.rmtree(folder / "scratch", ignore_errors=True)
            (folder / SOCKET_NAME).unlink()
        if stopper:
            send(stopper, **state())


def _reset_jvm(gateway: Any) -> None:
    """Clears the JVM state that outlives a SparkContext."""
    jvm = gateway.jvm
    jvm.org.apache.spark.sql.delta.DeltaLog.clearCache()
    jvm.org.apache.hadoop.fs.FileSystem.closeAll()
    getattr(getattr(jvm.org.apache.spark.util, "Utils$"), "MODULE$").clearLocalRootDirs()
    # Py4J keeps every object that it passed to Python until that Python process releases it.
    objects = gateway.java_gateway_server.getGateway().getBindings()
    for name in jvm.java.lang.String.join(" ", objects.keySet()).split():
        if name.startswith("o"):
            gateway._gateway_client.send_command(f"m\nd\n{name}\ne\n")
    jvm.java.lang.System.gc()


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    serve(Path(sys.argv[1]), sys.argv[2], socket.socket(fileno=int(sys.argv[3])))
