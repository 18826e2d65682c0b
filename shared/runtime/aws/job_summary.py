"""Sums up the results of a many-table job's tables, for the state machine and for the metrics."""

from medallion_lake.errors import format_count
from runtime.actions.result_file import new_result, shorten_text
from runtime.result import JobResult
from runtime.spec import ManyTableSpec, Run


def summarize_members(spec: ManyTableSpec, run: Run, results: list[JobResult], seconds: float) -> JobResult:
    """The job fails if any of its tables has failed."""
    summary = new_result(spec, run.action, run.run_id, run.run_date.isoformat())
    summary["started_at"] = min(result["started_at"] for result in results)
    summary["seconds"] = round(seconds, 1)
    summary["members"] = {result["id"]: result["status"] for result in results}
    loaded = [result for result in results if result["status"] == "succeeded"]
    failed = [result for result in results if result["status"] == "failed"]
    if loaded and run.action == "load":
        summary["rows"] = sum(result["rows"] or 0 for result in loaded)
    for key in ("new", "changed", "expired", "lag"):
        if counts := [result[key] for result in loaded if key in result]:
            summary[key] = sum(counts)
    if alerts := [f"{result['id']}: {result['alert']}" for result in results if "alert" in result]:
        summary["alert"] = shorten_text("\n".join(alerts))
    if failed:
        summary["status"] = "failed"
        summary["reason"] = shorten_text(_describe_failures(failed, len(results), alerts))
        if cause := _transient_cause(spec, failed, has_loaded_any=bool(loaded)):
            summary["transient"] = cause
    elif not loaded:
        summary["status"] = "skipped"
        summary["reason"] = shorten_text(results[0]["reason"])
    return summary


def _transient_cause(spec: ManyTableSpec, failed: list[JobResult], has_loaded_any: bool) -> str | None:
    """
    Returns the reason to repeat the whole job, if there is one. A job that has loaded some of a database's tables is
    not repeated, because the second attempt would replace their raw files with a later snapshot.
    """
    causes = {result.get("transient") for result in failed}
    if "workers" in causes and not (has_loaded_any and spec["members"][0]["reads"] == "database"):
        return "workers"
    return "source" if causes == {"source"} and not has_loaded_any else None


def _describe_failures(failed: list[JobResult], total: int, alerts: list[str]) -> str:
    """The state machine sends only the reason of a job that has failed, so this includes the other tables' alerts."""
    ids_by_reason: dict[str, list[str]] = {}
    for result in failed:
        ids_by_reason.setdefault(result["reason"], []).append(result["id"])
    lines = [f"{len(failed)} of {format_count(total, 'table')} failed."]
    for reason, ids in ids_by_reason.items():
        names = ", ".join(ids[:10]) + (f" and {len(ids) - 10} more" if len(ids) > 10 else "")
        lines.append(f"{names}: {shorten_text(reason, 1000)}")
    # Glue may keep only one line of an error.
    return " ".join(" ".join([*lines, *alerts]).split())
