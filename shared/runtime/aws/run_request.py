"""Turns the request that starts a job on AWS into the arguments of a run."""

import base64
import datetime as dt
import json
from typing import Any
from uuid import uuid4

import boto3

from medallion_lake.errors import LakeError
from medallion_lake.history.grain import TIMESTAMP
from runtime.actions.run import ACTIONS
from runtime.aws.secrets import read_secret
from runtime.files.raw_reader import find_file
from runtime.spec import JobSpec, ManyTableSpec, Run, Selection, members_of, run_times

# The actions whose plan the CLI uploads, each with its field of `Run`.
_PLAN_FIELDS = {"backfill": "backfill", "import": "importing", "accept": "accepting"}


def build_runs(
    spec: JobSpec | ManyTableSpec, warehouse: str, deployed_source: str | None, request: dict[str, Any]
) -> list[tuple[JobSpec, Run]]:
    """Returns the spec and the arguments for each dataset or table that the request selects."""
    selection = _read_selection(spec, warehouse, request)
    # The tables share one run id and one start time.
    now = dt.datetime.now(dt.UTC)
    request = {"now": TIMESTAMP.truncate(now), **request, "run_id": request.get("run_id") or _new_run_id(now)}
    if "members" in spec:
        if any(request.get("sources", {}).values()):
            raise LakeError(f"{spec['id']} has many tables, so it cannot take one source. Use lake run --source.")
        request["sources"] = selection["sources"] if selection else {}
    runs = []
    for member in members_of(spec):
        if selection and member["id"] not in selection["datasets"]:
            continue
        is_forced = selection and member["id"] in selection["forced"]
        source = _incoming_folder(member, warehouse) if "members" in spec else deployed_source
        runs.append((member, build_run(member, warehouse, source, request | ({"force": True} if is_forced else {}))))
    if not runs:
        raise LakeError(f"The deployed job of {spec['id']} has none of the requested tables. Deploy this config first.")
    return runs


def _read_selection(spec: JobSpec | ManyTableSpec, warehouse: str, request: dict[str, Any]) -> Selection | None:
    path = f"{warehouse}/{spec['series_path']}/{request.get('run_id')}.selection.json"
    if not (request.get("run_id") and find_file(path)):
        return None
    selection: Selection = json.loads(read_s3_text(path))
    return selection


def _incoming_folder(member: JobSpec, warehouse: str) -> str | None:
    """The stack replaces a member's local folder of incoming files with a path in the lake's bucket."""
    source = member["source"]
    is_in_bucket = source and source["incoming"] and "://" not in source["url"]
    return f"{warehouse}/{source['url']}/" if source and is_in_bucket else None


def _new_run_id(now: dt.datetime) -> str:
    return f"{now:%Y%m%dT%H%M%S}Z-{uuid4().hex[:4]}"


def parse_run_argument(text: str) -> dict[str, Any]:
    """The state machine sends Base64. A person, or an execution that began before an update, sends plain JSON."""
    try:
        request = json.loads(text if text.lstrip().startswith("{") else base64.b64decode(text))
    except ValueError:
        request = None
    if not isinstance(request, dict):
        raise LakeError(
            '--lake-run is not a JSON object. Pass an object such as {"date": "2026-03-01"}, preferably in Base64.'
        )
    return request


def build_run(spec: JobSpec, warehouse: str, deployed_source: str | None, request: dict[str, Any]) -> Run:
    """
    Validates a run's options. `request` is the input of an execution, which anyone may have typed. It is empty when the
    job is started from the Glue console.
    """
    now = dt.datetime.now(dt.UTC)
    # Use the day on which the execution began, so that a run that crosses midnight is not taken for a late load.
    today = dt.date.fromisoformat(request.get("today") or now.date().isoformat())
    try:
        times = run_times(request.get("date", today.isoformat()), request.get("now") or TIMESTAMP.truncate(now))
    except (ValueError, TypeError):
        raise LakeError(f'The date {request["date"]!r} is not a date. Write it as "YYYY-MM-DD".') from None
    if (date := times["run_date"]) > today:
        raise LakeError(f"The date {date} is in the future. Give the day on which the data was true.")
    sources = request.get("sources", {})
    source = sources.get(spec["id"])
    if not source and spec["source"]:
        source = sources.get(spec["id"].removeprefix("bronze/"))
    source = source or deployed_source
    action = request.get("action", "load")
    dry_run = request.get("dry_run") is True
    if action not in ACTIONS:
        raise LakeError(f"The action {action!r} is unknown. Choose from: {', '.join(ACTIONS)}.")
    if action in ("load", "backfill") and dry_run:
        raise LakeError(f"A {action} has no dry run on AWS. Leave out dry_run.")
    is_forced_export = spec["reads"] == "database" and request.get("force") is True
    if (
        action == "load"
        and spec["source"]
        and spec["write"]["mode"] != "stream"
        and not source
        and date < today
        and not is_forced_export
    ):
        raise LakeError(f"A download would be today's data, not that of {date}. Give that day's file with --source.")
    if source and source.endswith("/_source.url"):
        source = read_s3_text(source)
    run_id = request.get("run_id") or _new_run_id(now)
    options = {"force": request.get("force") is True, "dry_run": dry_run, "action": action, "to": request.get("to", {})}
    options |= {name: request.get(name) is True for name in ("no_reuse", "full_refresh", "repair_follows")}
    if action in _PLAN_FIELDS and find_file(plan := f"{warehouse}/{spec['series_path']}/{run_id}.json"):
        options[_PLAN_FIELDS[action]] = json.loads(read_s3_text(plan))
    return Run(warehouse, run_id, source=source, **times, **options, sync=True, secret=read_secret)


def read_s3_text(url: str) -> str:
    bucket, _, key = url.removeprefix("s3://").partition("/")
    return str(boto3.client("s3").get_object(Bucket=bucket, Key=key)["Body"].read().decode())
