"""Runs seeded random transactions on a made-up shop's items, and records the table's rows after each commit."""

import json
import random
from typing import Any

from postgres import Postgres

State = tuple[int, list[dict[str, Any]]]
"""A commit's time in milliseconds, and the rows after it."""

COLUMNS = ("id", "name", "price", "launched", "seen", "notes")
# PostgreSQL stores a value this long outside its row (TOAST). Without REPLICA IDENTITY FULL, the message for an update
# omits the value unless the update changed it.
_LONG_TEXT = "repeat(md5('{}'), 100)"
_STATE_QUERY = """SELECT floor(extract(epoch FROM pg_xact_commit_timestamp(:'xid')) * 1000),
    coalesce(jsonb_agg(shown ORDER BY id), '[]') FROM (SELECT id, name, price::text, launched::text,
    (extract(epoch FROM seen) * 1e6)::bigint AS seen, notes FROM {0}) shown;"""


def create(database: Postgres, table: str) -> None:
    database.run(f"""
        CREATE TABLE {table} (id int PRIMARY KEY, name text, price numeric(10,2), launched date, seen timestamptz,
            notes text DEFAULT 'none');
        ALTER TABLE {table} ALTER notes SET STORAGE EXTERNAL;
        INSERT INTO {table} SELECT n, 'item ' || n, n * 1.25, DATE '1500-01-01' + n, NULL, {_LONG_TEXT.format(0)}
        FROM generate_series(1, 6) n;""")


def work(database: Postgres, table: str, rng: random.Random, transactions: int, last_name: str) -> list[State]:
    """Runs the transactions, and returns the state after each. The last inserts a row named `last_name`."""
    scripts = [[_random_statement(table, rng) for _ in range(rng.randint(1, 4))] for _ in range(transactions - 1)]
    scripts.append([f"DELETE FROM {table} WHERE id = 0", f"INSERT INTO {table} (id, name) VALUES (0, '{last_name}')"])
    # A history has millisecond precision, so the sleep keeps each commit in a separate millisecond.
    lines = database.run(
        "".join(
            f"SELECT pg_sleep(0.002); BEGIN; {'; '.join(script)}; SELECT pg_current_xact_id() AS xid \\gset\n"
            f"COMMIT; {_STATE_QUERY.format(table)}\n"
            for script in scripts
        )
    )
    return [(int(time), json.loads(rows)) for time, rows in (line.split("|", 1) for line in lines)]


def _random_statement(table: str, rng: random.Random) -> str:
    key, other, number = rng.randint(1, 12), rng.randint(1, 12), rng.randint(1, 3)
    notes = rng.choice([_LONG_TEXT.format(number), "'short'", "NULL"])
    change = rng.choice(
        [f"price = {number} * -0.35", f"name = 'café {number}'", "seen = now()", "name = name", f"notes = {notes}"]
    )
    choices = {
        f"INSERT INTO {table} VALUES ({key}, 'new', {number}, '2024-02-29', NULL, {notes}) ON CONFLICT DO NOTHING": 30,
        f"UPDATE {table} SET {change} WHERE id = {key}": 35,
        f"UPDATE {table} SET {change} WHERE id % 3 = {number}": 8,
        f"DELETE FROM {table} WHERE id = {key}": 10,
        f"UPDATE {table} SET id = {other} WHERE id = {key} AND NOT EXISTS (SELECT FROM {table} WHERE id = {other})": 20,
        f"TRUNCATE {table}": 1,
    }
    return rng.choices(list(choices), list(choices.values()))[0]


def history_sql(table: str) -> str:
    """Returns SQL for `lake query` that selects the history's versions in the format of a State's rows."""
    micros = "CAST(round(to_unixtime({}) * 1000000) AS bigint)"
    return f"""SELECT id, name, CAST(price AS varchar) AS price, CAST(launched AS varchar) AS launched,
        {micros.format("seen")} AS seen, notes, to_unixtime(active_from) AS first, to_unixtime(active_to) AS last
        FROM {table} ORDER BY id"""


def mismatched_commit_times(states: list[State], versions: list[dict[str, Any]]) -> list[int]:
    """Returns the commit times at which the history's rows differ from the database's rows."""

    def rows_as_of(time: int) -> list[dict[str, Any]]:
        in_effect = (
            version for version in versions if round(version["first"] * 1000) <= time <= round(version["last"] * 1000)
        )
        return [{name: version[name] for name in COLUMNS} for version in in_effect]

    return [time for time, rows in states if rows_as_of(time) != rows]
