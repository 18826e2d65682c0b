"""`npm run example` starts a broker, and loads made-up events from a topic into a gold aggregate."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

from broker import broker
from generate import events, send

PROJECT = Path(__file__).parent


def main(node: str, cli: str, warehouse: str | None = None) -> None:
    kafka = json.loads((PROJECT / "datasets/bronze/user-events/config.json").read_text())["kafka"]
    servers, topic = kafka["bootstrap_servers"], kafka["topic"]
    if not warehouse:
        # Each run starts a new broker with a new topic, so the previous run's offsets do not apply.
        shutil.rmtree(PROJECT / ".lake", ignore_errors=True)

    def lake(*arguments: str) -> None:
        options = ["--project", str(PROJECT), *(["--warehouse", warehouse] if warehouse else [])]
        code = subprocess.run([node, cli, *options, *arguments]).returncode
        if code != 0:
            sys.exit(code)

    print(f"Starting a Kafka broker on {servers}.", flush=True)
    with broker({"PLAINTEXT": int(servers.split(":")[1])}):
        print(
            "Sending 10,000 made-up events, one with a new field and a wrong type, and one that is not JSON.",
            flush=True,
        )
        mismatched = next(events(10_000, 1)) | {"coupon": "SPRING", "amount": "free"}
        send(servers, topic, [*events(0, 10_000), mismatched, "<html>502 Bad Gateway</html>"])
        lake("run")
        send(servers, topic, events(20_000, 25))
        print("\n25 more events are waiting:\n", flush=True)
        lake("status")
    for title, sql in {
        "Gold": "SELECT * FROM pp_dw_gold.daily_sales ORDER BY revenue DESC LIMIT 5",
        "Rescued data": "SELECT coupon, amount, _rescued_data FROM pp_dw_bronze.user_events WHERE coupon IS NOT NULL",
        "Quarantine": "SELECT reason, record FROM pp_dw_bronze.user_events_quarantine",
    }.items():
        print(f"\n{title}:\n", flush=True)
        lake("query", sql)


if __name__ == "__main__":
    main(*sys.argv[1:])
