"""Tests the decisions of a many-table job on Glue. simulation-database.slow.test.ts runs whole jobs."""

import datetime as dt
import json
import time
from types import SimpleNamespace

import boto3
import pytest

from runtime.aws import lease
from runtime.aws.glue import _reason_to_wait
from runtime.aws.job_summary import summarize_members
from runtime.aws.upstream import Upstream
from runtime.spec import Run

DAY = dt.date(2026, 1, 1)
SHOP = {"id": "bronze/shop", "results_path": "runs/bronze/shop"}


def reader_of(dataset):
    return {"inputs": [{"dataset": dataset, **({"parent": SHOP} if "." in dataset else {})}]}


def test_a_table_is_skipped_only_if_its_own_input_did_not_load(tmp_path):
    run = Run(str(tmp_path), "r", DAY)
    statuses = {"bronze/shop": "failed", "bronze/late": "skipped for now", "bronze/idle": "not asked for"}
    # A job that has crashed has no result.
    assert "bronze/shop.a, which failed" in Upstream(None, run, statuses).reason_to_skip(reader_of("bronze/shop.a"))

    (tmp_path / "runs/bronze/shop").mkdir(parents=True)
    members = {"bronze/shop.a": "succeeded", "bronze/shop.b": "failed"}
    (tmp_path / "runs/bronze/shop/r.json").write_text(json.dumps({"members": members}))
    upstream = Upstream(None, run, statuses)
    readers = [reader_of(f"bronze/{name}") for name in ("shop.a", "shop.b", "shop.c", "late", "idle")]
    assert [bool(upstream.reason_to_skip(reader)) for reader in readers] == [False, True, False, True, False]
    assert [upstream.has_input_in_run(reader) for reader in readers] == [True, True, False, True, False]


@pytest.mark.parametrize(
    ("reads", "outcomes", "transient"),
    [
        ("database", ["source", "source"], "source"),
        ("database", ["source", "failed"], None),
        ("database", ["source", "succeeded"], None),
        ("database", ["workers", "failed"], "workers"),
        ("database", ["workers", "succeeded"], None),
        ("tables", ["workers", "succeeded"], "workers"),
    ],
)
def test_a_job_is_repeated_only_if_that_replaces_no_loaded_snapshot(reads, outcomes, transient):
    results = [
        {"id": f"t{number}", "started_at": "", "rows": 1, "reason": "Two\n  lines."}
        | ({"status": outcome} if outcome in ("succeeded", "failed") else {"status": "failed", "transient": outcome})
        for number, outcome in enumerate(outcomes)
    ]
    summary = summarize_members(SHOP | {"members": [{"reads": reads}]}, Run("", "r", DAY), results, 1)
    assert (summary["status"], summary.get("transient")) == ("failed", transient)
    assert summary["reason"].endswith(": Two lines.")


def test_an_adopted_topic_waits_until_its_former_continuous_job_has_ended(aws, monkeypatch):
    s3 = boto3.client("s3")
    s3.create_bucket(Bucket="adopting")
    spec = {"id": "bronze/a", "reads": "kafka", "results_path": "runs/bronze/a"}
    run = Run("s3://adopting", "r", DAY)
    assert _reason_to_wait("bronze/shop", spec, run) is None
    s3.put_object(Bucket="adopting", Key="runs/bronze/a/_lease", Body=b"")
    assert "former continuous job" in _reason_to_wait("bronze/shop", spec, run)
    assert _reason_to_wait("bronze/a", spec, run) is None
    later = time.time() + 40 * 60
    monkeypatch.setattr(lease, "time", SimpleNamespace(time=lambda: later))
    assert _reason_to_wait("bronze/shop", spec, run) is None
