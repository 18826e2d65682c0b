"""Runs real database servers on loopback. scripts/system-packages.ts installs them."""

import os
import shutil
import subprocess
import time
from contextlib import contextmanager
from types import SimpleNamespace

from broker import free_port
from postgres import PASSWORD

PATH = f"{os.environ['PATH']}:/usr/sbin"


@contextmanager
def mariadb(folder):
    port = free_port()
    socket = f"--socket={folder}/socket"
    common_options = ["--no-defaults", f"--datadir={folder}/data", *(["--user=root"] if os.getuid() == 0 else [])]
    setup = ["mariadb-install-db", *common_options, "--auth-root-authentication-method=normal", "--skip-test-db"]
    subprocess.run(setup, check=True, capture_output=True)
    settings = [f"--port={port}", "--bind-address=127.0.0.1", "--character-set-server=utf8mb4"]
    # A snapshot must not depend on the server's default isolation.
    settings += ["--log-bin=binlog", "--binlog-format=ROW", "--server-id=1", "--transaction-isolation=READ-UNCOMMITTED"]
    command = [shutil.which("mariadbd", path=PATH), *common_options, socket, *settings, "--default-time-zone=+09:00"]
    server = subprocess.Popen(command, stderr=subprocess.DEVNULL)

    client = ["mariadb", "--no-defaults", socket, "-uroot", "--default-character-set=utf8mb4", "-Nr", "--unbuffered"]

    def run(sql):
        process = subprocess.run(client, input=sql, capture_output=True, encoding="utf-8")
        assert not process.returncode, process.stderr
        return process.stdout.splitlines()

    try:
        while not (folder / "socket").exists():
            assert server.poll() is None, "MariaDB did not start"
            time.sleep(0.1)
        run(f"CREATE DATABASE shop; GRANT SELECT ON shop.* TO lake@'127.0.0.1' IDENTIFIED BY '{PASSWORD}';")
        yield SimpleNamespace(
            url=f"jdbc:mariadb://127.0.0.1:{port}/shop",
            port=port,
            client=[*client, "shop"],
            client_env=None,
            run=lambda sql: run(f"USE shop; {sql}"),
        )
    finally:
        server.kill()
        server.wait()
