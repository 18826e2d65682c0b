"""
Runs the random transactions of `workload` on MariaDB.

MariaDB's binary log records times in whole seconds, so each transaction sets its own timestamp.
"""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from postgres import PASSWORD

_KEYS = 40
_ROWS_QUERY = """SELECT coalesce(json_arrayagg(json_object('id', id, 'name', name, 'price', CAST(price AS char),
    'launched', launched, 'seen', CAST(unix_timestamp(seen) * 1000000 AS signed), 'notes', notes) ORDER BY id), '[]')
    FROM {};"""


def source(server, folder):
    """Creates a database user for Debezium, and returns the connector's settings."""
    rights = "SELECT, RELOAD, SHOW DATABASES, REPLICATION SLAVE, BINLOG MONITOR"
    server.run(f"GRANT {rights} ON *.* TO follower@'127.0.0.1' IDENTIFIED BY '{PASSWORD}';")
    return {
        "connector.class": "io.debezium.connector.mariadb.MariaDbConnector",
        "database.port": str(server.port),
        "database.user": "follower",
        "database.server.id": "99",
        "database.include.list": "shop",
        "include.schema.changes": "false",
        "schema.history.internal": "io.debezium.storage.file.history.FileSchemaHistory",
        "schema.history.internal.file.filename": str(folder / "schemas"),
        "schema.history.internal.store.only.captured.tables.ddl": "true",
    }


def create(server, table):
    server.run(f"""
        CREATE TABLE {table} (id int PRIMARY KEY, name varchar(40), price decimal(10,2), launched date,
            seen timestamp(6) NULL, notes varchar(40) DEFAULT 'none');
        INSERT INTO {table} SELECT seq, concat('item ', seq), seq * 1.25, '2020-01-01', NULL, NULL
        FROM seq_1_to_{_KEYS};""")


@contextmanager
def under_load(server, table, rng):
    """Writes until the block ends. Changes are dated an hour back, as if the snapshot had taken an hour."""
    is_done = threading.Event()

    def write():
        while not is_done.is_set():
            scripts = (f"{_random_transaction(table, rng, int(time.time()) - 3600)} DO sleep(0.03);" for _ in range(10))
            server.run("".join(scripts))

    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(write)
        try:
            yield
        finally:
            is_done.set()
        writing.result()


def work(server, table, rng, transactions, last_name):
    """Returns a `workload.State` for each transaction. The last inserts a row named `last_name`."""
    start = int(time.time()) + 2
    seconds = range(start, start + transactions)
    scripts = [_random_transaction(table, rng, second) for second in seconds[:-1]]
    scripts.append(f"SET timestamp = {seconds[-1]}; INSERT INTO {table} (id, name) VALUES (0, '{last_name}');")
    scripts[-20] = f"SET timestamp = {seconds[-20]}; TRUNCATE {table};"
    states = server.run("".join(script + _ROWS_QUERY.format(table) for script in scripts))
    return [(second * 1000, json.loads(rows)) for second, rows in zip(seconds, states, strict=True)]


def _random_transaction(table, rng, second):
    statements = [_random_statement(table, rng) for _ in range(rng.randint(1, 4))]
    return f"SET timestamp = {second}; BEGIN; {'; '.join(statements)}; COMMIT;"


def _random_statement(table, rng):
    key, other, number = rng.randint(1, _KEYS), rng.randint(1, _KEYS), rng.randint(1, 3)
    notes = rng.choice(["'short'", "DEFAULT", "NULL"])
    change = rng.choice([f"price = {number} * -0.35", f"name = 'café {number}'", "seen = now(6)", f"notes = {notes}"])
    choices = {
        f"INSERT IGNORE INTO {table} VALUES ({key}, 'new', {number}, '2024-02-29', NULL, {notes})": 30,
        f"UPDATE {table} SET {change} WHERE id = {key}": 35,
        f"UPDATE {table} SET {change} WHERE id % 10 = {number}": 8,
        f"DELETE FROM {table} WHERE id = {key}": 10,
        f"UPDATE IGNORE {table} SET id = {other} WHERE id = {key}": 20,
    }
    return rng.choices(list(choices), list(choices.values()))[0]
