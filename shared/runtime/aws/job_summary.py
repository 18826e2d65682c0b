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
        causes = {result.get("transient") for result in failed}
        # Waiting for the source would hold back the tables that have loaded, and hide any other failure.
        if "workers" in causes or (causes == {"source"} and not loaded):
            summary["transient"] = "workers" if "workers" in causes else "source"
    elif not loaded:
        summary["status"] = "skipped"
        summary["reason"] = shorten_text(results[0]["reason"])
    return summary


def _describe_failures(failed: list[JobResult], total: int, alerts: list[str]) -> str:
    """The state machine sends only the reason of a job that has failed, so this includes the other tables' alerts."""
    ids_by_reason: dict[str, list[str]] = {}
    for result in failed:
        ids_by_reason.setdefault(result["reason"], []).append(result["id"])
    lines = [f"{len(failed)} of {format_count(total, 'table')} failed."]
    for reason, ids in ids_by_reason.items():
        names = ", ".join(ids[:10]) + (f" and {len(ids) - 10} more" if len(ids) > 10 else "")
        lines.append(f"{names}: {shorten_text(reason, 1000)}")
    return "\n".join([*lines, *alerts])
