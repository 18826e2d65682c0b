"""The socket between the keeper and its clients, who exchange lines of JSON. Any Python 3.8 can ask it to stop."""

from __future__ import annotations

import json
import os
import socket
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

NAME = "socket"


def reach(folder: Path, how: Callable[[str], None]) -> None:
    """Binds or connects. A socket's whole path may have only about 100 bytes."""
    before = Path.cwd()
    os.chdir(folder)
    try:
        how(NAME)
    finally:
        os.chdir(before)


def send(line: socket.socket, **message: Any) -> None:
    line.sendall(json.dumps(message).encode() + b"\n")


def receive(line: socket.socket) -> dict[str, Any] | None:
    """None once the other end is gone."""
    try:
        with line.makefile("rb", buffering=0) as stream:
            return dict(json.loads(stream.readline()))
    except (OSError, ValueError, TypeError):
        return None


def ask(folder: Path, **message: Any) -> tuple[socket.socket, dict[str, Any] | None]:
    """The answer is None where there is no keeper. One that does not answer counts as none."""
    line = socket.socket(socket.AF_UNIX)
    line.settimeout(60)
    try:
        reach(folder, line.connect)
        send(line, **message)
    except OSError:
        return line, None
    return line, receive(line)


if __name__ == "__main__":
    print(json.dumps(ask(Path(sys.argv[1]), verb=sys.argv[2])[1]))
