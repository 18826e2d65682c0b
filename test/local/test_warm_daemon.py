import os
import subprocess
import sys

import pytest

from local.warm.protocol import send_request

pytestmark = pytest.mark.slow

DAEMON_SCRIPT = """
import socket, sys
from pathlib import Path
from local.warm import daemon

listener = socket.socket(socket.AF_UNIX)
listener.bind("socket")
listener.listen()
print(flush=True)
daemon.IDLE_SECONDS = int(sys.argv[1])
daemon.serve(Path.cwd(), "key", listener)
"""


@pytest.mark.parametrize(("seconds", "verb"), [(2, "status"), (900, "borrow")], ids=["idle", "the worker died"])
def test_the_jvm_exits_on_its_own(tmp_path, seconds, verb):
    with subprocess.Popen(
        [sys.executable, "-c", DAEMON_SCRIPT, str(seconds)], cwd=tmp_path, stdout=subprocess.PIPE
    ) as daemon:
        daemon.stdout.readline()
        connection, answer = send_request(tmp_path, verb=verb, keys=["key"])
        assert ("secret" in answer) == (verb == "borrow")
        connection.close()
        assert daemon.wait(60) == 0
    assert list(tmp_path.iterdir()) == []
    with pytest.raises(ProcessLookupError):
        os.kill(answer["pid"], 0)
