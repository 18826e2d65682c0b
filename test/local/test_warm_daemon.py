import os
import subprocess
import sys

import pytest

from local.warm.protocol import ask

pytestmark = pytest.mark.slow

KEEPER = """
import socket, sys
from pathlib import Path
from local.warm import keeper

listener = socket.socket(socket.AF_UNIX)
listener.bind("socket")
listener.listen()
print(flush=True)
keeper.IDLE_SECONDS = int(sys.argv[1])
keeper.keep(Path.cwd(), "key", listener)
"""


@pytest.mark.parametrize(("seconds", "verb"), [(2, "status"), (900, "borrow")], ids=["idle", "its borrower died"])
def test_the_jvm_leaves_by_itself(tmp_path, seconds, verb):
    with subprocess.Popen([sys.executable, "-c", KEEPER, str(seconds)], cwd=tmp_path, stdout=subprocess.PIPE) as keeper:
        keeper.stdout.readline()
        line, answer = ask(tmp_path, verb=verb, keys=["key"])
        assert ("secret" in answer) == (verb == "borrow")
        line.close()
        assert keeper.wait(60) == 0
    assert list(tmp_path.iterdir()) == []
    with pytest.raises(ProcessLookupError):
        os.kill(answer["pid"], 0)
