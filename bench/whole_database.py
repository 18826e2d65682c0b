"""
Times a day of a 40-table database, as whole commands that each start their own JVM.

Usage: `python -m bench.whole_database <node> <CLI> <released CLI> <dlt's Python> <rounds> <result file>`
"""

import datetime as dt
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from postgres import PASSWORD, Postgres, postgres

TABLES = [f"t{number:02}" for number in range(40)]
_CHANGED_TABLES = TABLES[:4]
_CREATE_TABLE = """CREATE TABLE {0} AS SELECT n AS id, md5(n || '{0}') AS code, 'item ' || n % 500 AS name,
    (n / 100.0)::numeric(10,2) AS price, n % 1000 AS stock, DATE '1990-01-01' + n AS since
    FROM generate_series(1, 10000) n; ALTER TABLE {0} ADD PRIMARY KEY (id);"""
_CHANGED_ROWS = 100
_HISTORY = {"business_key": "id"}


def write_project(folder: Path, datasets: dict[str, dict[str, Any]]) -> Path:
    for name, config in datasets.items():
        path = folder / "datasets" / name / "config.json"
        path.parent.mkdir(parents=True)
        path.write_text(json.dumps({"dataset": path.parent.name, **config}))
    return folder


def one_table_datasets(login: dict[str, str], tables: list[str]) -> dict[str, dict[str, Any]]:
    bronze = {f"bronze/{name}": {"database": login | {"table": name}} for name in tables}
    gold = {f"gold/{name}": {"source_datasets": [f"bronze/{name}"], "temporal_config": _HISTORY} for name in tables}
    return {**bronze, **gold}


def measure(
    server: Postgres, node: str, cli: str, released_cli: str, dlt_python: str, rounds: int
) -> dict[str, list[float]]:
    login = {"url": server.url, "user": "lake"}
    many_tables: dict[str, dict[str, Any]] = {
        "bronze/shop": {"database": {**login, "tables": {name: name for name in TABLES}}},
        "gold/shop": {"source_datasets": ["bronze/shop"], "histories": dict.fromkeys(TABLES, _HISTORY)},
    }

    def lake(program: str, project: Path, changed_tables: int) -> Callable[[int], None]:
        def run_day(day: int) -> None:
            date = str(dt.date(2026, 1, 1) + dt.timedelta(day))
            command = [
                node,
                program,
                "--project",
                str(project),
                "run",
                "--no-warm",
                "--date",
                date,
                "--force",
                "--json",
            ]
            results = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)["datasets"]
            changed = sum(result.get("changed", 0) for result in results)
            assert changed == (changed_tables * _CHANGED_ROWS if day else 0), "the histories have other changes"

        return run_day

    def dlt(day: int) -> None:
        command = [dlt_python, "-m", "bench.dlt_database", f"{server.port}", "dlt.db", f"{day}"]
        env = os.environ | {"RUNTIME__DLTHUB_TELEMETRY": "false", "DLT_DATA_DIR": str(Path("dlt").resolve())}
        subprocess.run(command, check=True, env=env)

    contenders = {
        "ours": lake(cli, write_project(Path("many"), many_tables), len(_CHANGED_TABLES)),
        "released": lake(
            released_cli, write_project(Path("separate"), one_table_datasets(login, TABLES)), len(_CHANGED_TABLES)
        ),
        "one": lake(cli, write_project(Path("one"), one_table_datasets(login, TABLES[:1])), 1),
        "dlt": dlt,
    }
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    # Day 0 is the first load, which is reported apart from the other days.
    for day in range(rounds + 1):
        for table in _CHANGED_TABLES if day else []:
            server.run(f"UPDATE {table} SET stock = stock + 1 WHERE id % {10_000 // _CHANGED_ROWS} = {day}")
        for name, load in contenders.items():
            started = time.perf_counter()
            load(day)
            seconds[name].append(time.perf_counter() - started)
            print(f"  {name}, day {day}: {seconds[name][-1]:.1f} s", file=sys.stderr)
    return seconds


if __name__ == "__main__":
    os.environ["PGPASSWORD"] = PASSWORD
    node_path, cli_path, released_path, python_path, round_count, result_file = sys.argv[1:]
    with postgres() as database:
        database.run("".join(map(_CREATE_TABLE.format, TABLES)))
        measured = measure(database, node_path, cli_path, released_path, python_path, int(round_count))
    Path(result_file).write_text(json.dumps(measured))
