"""
Exchanges JSON lines between the daemon and its clients. This runs on Python 3.8, so any Python can stop the daemon.
"""

from __future__ import annotations

import json
import os
import socket
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

SOCKET_NAME = "socket"


def attach_socket(folder: Path, bind_or_connect: Callable[[str], None]) -> None:
    """Calls bind or connect from inside the folder, because a socket's path is limited to about 100 bytes."""
    previous_folder = Path.cwd()
    os.chdir(folder)
    try:
        bind_or_connect(SOCKET_NAME)
    finally:
        os.chdir(previous_folder)


def send(connection: socket.socket, **message: Any) -> None:
    connection.sendall(json.dumps(message).encode() + b"\n")


def receive(connection: socket.socket) -> dict[str, Any] | None:
    """Returns the next message, or None if the other end has disconnected."""
    try:
        with connection.makefile("rb", buffering=0) as stream:
            return dict(json.loads(stream.readline()))
    except (OSError, ValueError, TypeError):
        return None


def send_request(folder: Path, **message: Any) -> tuple[socket.socket, dict[str, Any] | None]:
    """Sends a request, and returns the connection and the reply. The reply is None if no daemon responds."""
    connection = socket.socket(socket.AF_UNIX)
    connection.settimeout(60)
    try:
        attach_socket(folder, connection.connect)
        send(connection, **message)
    except OSError:
        return connection, None
    return connection, receive(connection)


if __name__ == "__main__":
    print(json.dumps(send_request(Path(sys.argv[1]), verb=sys.argv[2])[1]))
