"""Making a job's result, and storing it in a size that Step Functions can read."""

import datetime as dt
import json
from collections.abc import Iterator
from typing import Any

from medallion_lake.errors import count_of
from medallion_lake.files import Folder
from runtime.result import JobResult
from runtime.spec import Action, JobSpec

# Step Functions fails a task whose output passes 256 KiB. It reads a result as a JSON string, which can double its size.
MOST_BYTES = 100_000
# The reason becomes the cause of a failed execution, which may have 32,768 characters after escaping.
MOST_REASON_CHARACTERS = 4000
# The state machine needs every crawler, and `lake status` every table and expectation.
_NEVER_SHORTENED = ("crawl", "tables", "expectations")


def new_result(spec: JobSpec, action: Action, run_id: str, run_date: str) -> JobResult:
    return {
        "format": 1,
        "id": spec["id"],
        "action": action,
        "run_id": run_id,
        "run_date": run_date,
        "sample": False,
        "started_at": dt.datetime.now(dt.UTC).isoformat(timespec="seconds"),
        "status": "succeeded",
        "rows": None,
        "tables": [],
        "crawl": [],
        "warnings": [],
        "seconds": 0,
    }


def store_result(folder: Folder, result: JobResult) -> None:
    """A result that is too large is stored whole in `full/`, and shortened under its usual name."""
    name, rest = f"{result['run_id']}.json", dict(result)
    if dates := rest.pop("dates", None):
        folder.write(f"dates/{name}", json.dumps(dates))
    text = json.dumps(rest, indent=2)
    if len(text) > MOST_BYTES or len(result.get("reason", "")) > MOST_REASON_CHARACTERS:
        folder.write(f"full/{name}", text)
        for summary in _summaries(rest, f"{folder.path}/full/{name}"):
            text = json.dumps(summary, indent=2)
            if len(text) <= MOST_BYTES:
                break
    folder.write(name, text)


def shortened(text: str, most_characters: int = MOST_REASON_CHARACTERS) -> str:
    return text if len(text) <= most_characters else f"{text[: most_characters - 3]}..."


def _summaries(result: dict[str, Any], full_path: str) -> Iterator[dict[str, Any]]:
    """Yields ever shorter versions of the result."""
    for most_items, most_characters in ((100, MOST_REASON_CHARACTERS), (10, 500)):
        summary = _limited(result, most_items, most_characters) | {"is_shortened": True}
        if left_out := len(result["warnings"]) - len(summary["warnings"]):
            summary["warnings"].append(f"{full_path} has {count_of(left_out, 'more warning')}.")
        yield summary
    figures = [{key: it for key, it in table.items() if not isinstance(it, list)} for table in summary["tables"]]
    yield summary | {"tables": figures}


def _limited(value: Any, most_items: int, most_characters: int, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _limited(item, most_items, most_characters, name) for name, item in value.items()}
    if isinstance(value, list | tuple):
        items = value if key in _NEVER_SHORTENED else value[:most_items]
        return [_limited(item, most_items, most_characters) for item in items]
    return shortened(value, most_characters) if isinstance(value, str) else value
