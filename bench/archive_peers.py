"""Feeds the real archive to the other tools, with the same rows that bench/archive passes to gold."""

import csv
import sys
from pathlib import Path


def rows(content: bytes) -> list[dict[str, str]]:
    _, *lines = csv.reader(content.decode().splitlines())
    cells = ([*line, "", ""] for line in lines if line)
    return [{"symbol": row[0], "name": row[1].strip(), "sector": row[2].upper()} for row in cells]


def load_with_dlt(folder: Path, database: str) -> None:
    import dlt

    pipeline = dlt.pipeline("archive", destination=dlt.destinations.duckdb(database), dataset_name="history")
    for file in sorted(folder.iterdir()):
        merge = {"disposition": "merge", "strategy": "scd2", "boundary_timestamp": f"{file.stem[-10:]}T00:00:00+00:00"}
        pipeline.run(dlt.resource(rows(file.read_bytes()), name="companies", write_disposition=merge))


if __name__ == "__main__":
    load_with_dlt(Path(sys.argv[1]), sys.argv[2])
