"""`npm run example:database` keeps the history of a made-up shop's PostgreSQL database over three days."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

from postgres import PASSWORD, postgres

PROJECT = Path(__file__).parent


def main(node: str, cli: str, warehouse: str | None = None) -> None:
    url = json.loads((PROJECT / "datasets/bronze/shop/config.json").read_text())["database"]["url"]
    if not warehouse:
        # Each run starts a new database, so the previous run's tables do not apply.
        shutil.rmtree(PROJECT / ".lake", ignore_errors=True)

    def lake(*arguments: str) -> None:
        options = ["--project", str(PROJECT), *(["--warehouse", warehouse] if warehouse else [])]
        process = subprocess.run(
            [node, cli, *options, *arguments], env=os.environ | {"LAKE_SECRET_SHOP_PASSWORD": PASSWORD}
        )
        if process.returncode:
            sys.exit(process.returncode)

    print("Starting PostgreSQL with a made-up shop.", flush=True)
    with postgres(urlsplit(url.removeprefix("jdbc:")).port) as database:
        for day in sorted((PROJECT / "days").glob("*.sql")):
            database.run(day.read_text())
            # A database shows only the present, so reading it for a past date has to be forced.
            lake("run", "--date", day.stem, "--force-only", "bronze/shop")
    print("\nThe first customer's versions:\n", flush=True)
    versions = "SELECT tier, street, city, active_from, active_to FROM pp_dw_gold.customer_dimension"
    lake("query", f"{versions} WHERE customer_id = 1 ORDER BY active_from")
    print("\nEach sale, with the customer as they were on its day:\n", flush=True)
    lake(
        "query", "SELECT order_id, ordered_on, customer_id, tier, city, amount FROM pp_dw_gold.sales ORDER BY order_id"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
