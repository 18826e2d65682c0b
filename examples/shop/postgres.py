"""Runs a real PostgreSQL server on loopback, for the examples, the tests and the benchmark."""

import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from broker import free_port

PASSWORD = "made-up pass;word"
_SETTINGS = "-c listen_addresses=127.0.0.1 -c wal_level=logical -c track_commit_timestamp=on -c fsync=off"


def find_program(name: str) -> str:
    """Returns the path of a PostgreSQL program. Debian installs the server's programs outside the PATH."""
    initdb = shutil.which("initdb") or max(map(str, Path("/usr/lib/postgresql").glob("*/bin/initdb")), default=None)
    if not initdb:
        raise SystemExit(
            "PostgreSQL was not found. Install it with `apt install postgresql` or `brew install postgresql`."
        )
    return shutil.which(name, path=Path(initdb).resolve().parent) or name


@dataclass(frozen=True)
class Postgres:
    port: int

    @property
    def url(self) -> str:
        return f"jdbc:postgresql://127.0.0.1:{self.port}/postgres"

    @property
    def client(self) -> list[str]:
        """The command that starts psql. It needs `client_env`."""
        return [find_program("psql"), "-XqAt", "-vON_ERROR_STOP=1", f"postgresql://lake@127.0.0.1:{self.port}/postgres"]

    @property
    def client_env(self) -> dict[str, str]:
        return os.environ | {"PGPASSWORD": PASSWORD, "PGTZ": "UTC", "PGCLIENTENCODING": "UTF8"}

    def run(self, sql: str) -> list[str]:
        """Runs SQL with psql, and returns the non-empty lines of output."""
        process = subprocess.run(self.client, input=sql, env=self.client_env, capture_output=True, encoding="utf-8")
        assert not process.returncode, process.stderr
        return [line for line in process.stdout.splitlines() if line]


@contextmanager
def postgres(port: int | None = None) -> Iterator[Postgres]:
    # PostgreSQL refuses to run as root.
    user = "nobody" if os.getuid() == 0 else None
    port = port or free_port()
    with TemporaryDirectory(dir="/tmp") as folder:
        Path(folder, "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)

        def call(name: str, *arguments: str) -> None:
            command = [find_program(name), "-D", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        call("initdb", "-Ulake", "-Ascram-sha-256", "--pwfile=password", "-EUTF8", "--no-locale", "--no-sync")
        call("pg_ctl", "start", "-w", "-l", "log", "-o", f"-p {port} -k {folder} {_SETTINGS}")
        try:
            yield Postgres(port)
        finally:
            call("pg_ctl", "stop", "-m", "immediate")
