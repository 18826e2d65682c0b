"""
`npm run example:cdc` streams a PostgreSQL table through Debezium and Kafka into a history table. It then checks that
the history matches the database after every transaction.
"""

import json
import random
import shutil
import subprocess
import sys
from pathlib import Path

import workload
from broker import broker
from connector import debezium, postgres_source
from postgres import postgres

PROJECT = Path(__file__).parent
_TRANSACTIONS = 40


def main(node: str, cli: str, warehouse: str | None = None) -> None:
    kafka = json.loads((PROJECT / "datasets/bronze/item-changes/config.json").read_text())["kafka"]
    servers, topic = kafka["bootstrap_servers"], kafka["topic"]
    if not warehouse:
        # Each run starts a new database and a new topic, so the previous run's tables do not apply.
        shutil.rmtree(PROJECT / ".lake", ignore_errors=True)

    def lake(*arguments: str, output: int | None = None) -> bytes:
        options = ["--project", str(PROJECT), *(["--warehouse", warehouse] if warehouse else [])]
        process = subprocess.run([node, cli, *options, *arguments], stdout=output)
        if process.returncode:
            sys.exit(process.returncode)
        return process.stdout

    print("Starting PostgreSQL, a Kafka broker and Debezium.", flush=True)
    with postgres() as database, broker({"PLAINTEXT": int(servers.split(":")[1])}):
        workload.create(database, "items")
        # With this setting, every message contains the whole row.
        database.run("ALTER TABLE items REPLICA IDENTITY FULL;")
        with debezium(postgres_source(database, "shop"), servers, topic) as wait_for:
            wait_for("item 6")
            print(f"Making {_TRANSACTIONS} random transactions on a table of made-up items.", flush=True)
            states = workload.work(database, "items", random.Random(1), _TRANSACTIONS, "the last item")
            wait_for("the last item")
        lake("run")
    print("\nOne item's versions:\n", flush=True)
    lake("query", "SELECT id, name, price, active_from, active_to FROM pp_dw_gold.items WHERE id = 1 ORDER BY 4")
    versions = json.loads(
        lake("query", workload.history_sql("pp_dw_gold.items"), "--format=json", output=subprocess.PIPE)
    )
    mismatches = workload.mismatched_commit_times(states, versions)
    if mismatches:
        sys.exit(f"The history differs from the database after {len(mismatches)} transactions.")
    print(f"\nThe history's {len(versions)} versions match the database after each of the {len(states)} transactions.")


if __name__ == "__main__":
    main(*sys.argv[1:])
