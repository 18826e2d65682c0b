"""Creates a job's result, and stores it in a size that Step Functions can read."""

import datetime as dt
import json
from typing import Any

from medallion_lake.filesystem import Folder
from runtime.result import JobResult
from runtime.spec import Action, JobSpec, ManyTableSpec

# Step Functions fails a task whose output exceeds 256 KiB. It reads a result as a JSON string, up to twice as large.
MAX_BYTES = 100_000
# The reason becomes the cause of a failed execution, which may have 32,768 characters after escaping.
MAX_REASON_CHARACTERS = 4000
_MAX_WARNINGS = 10
_MAX_WARNING_CHARACTERS = 500


def new_result(spec: JobSpec | ManyTableSpec, action: Action, run_id: str, run_date: str) -> JobResult:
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
    """If the result is too large, stores it in `full/` and stores a summary under the usual name."""
    name = f"{result['run_id']}.json"
    fields = dict(result)
    if dates := fields.pop("dates", None):
        folder.write(f"dates/{name}", json.dumps(dates))
    text = json.dumps(fields, indent=2)
    if len(text) > MAX_BYTES or len(result.get("reason", "")) > MAX_REASON_CHARACTERS:
        folder.write(f"full/{name}", text)
        text = json.dumps(_summarize(fields, f"{folder.path}/full/{name}"), indent=2)
    folder.write(name, text)


def shorten_text(text: str, max_characters: int = MAX_REASON_CHARACTERS) -> str:
    return text if len(text) <= max_characters else f"{text[: max_characters - 3]}..."


def _summarize(result: dict[str, Any], full_path: str) -> dict[str, Any]:
    """Keeps the scalar fields and the crawlers, which the state machine needs. The CLI reads the full result."""
    summary = {key: value for key, value in result.items() if not isinstance(value, list | tuple | dict)}
    if "reason" in summary:
        summary["reason"] = shorten_text(summary["reason"])
    warnings = [shorten_text(text, _MAX_WARNING_CHARACTERS) for text in result["warnings"][:_MAX_WARNINGS]]
    warnings.append(f"This result is shortened. The full result is in {full_path}.")
    return summary | {"tables": [], "crawl": result["crawl"], "warnings": warnings, "is_shortened": True}
