"""Runs streams in separate processes, and kills them at each step of a batch."""

import datetime as dt
import json
import os
import signal
import subprocess
import sys

import pytest

from kills import kill_when, spark_environment
from runtime.spec import Run

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

TABLE, QUARANTINE = "bronze/events", "quarantine/bronze/events/events_quarantine"
RUNNER = """
import datetime, json, sys
from runtime.actions.run import run_job
from medallion_lake.session import start_spark
from runtime.spec import Run

run_job(start_spark(), json.loads(sys.argv[1]), Run(sys.argv[2], "tried again", datetime.date(2026, 1, 1)))
"""


def run_until_killed(project, pattern):
    command = [sys.executable, "-c", RUNNER, json.dumps(project.spec(TABLE)), project.warehouse]
    process = subprocess.Popen(command, env=spark_environment(), stdin=subprocess.PIPE, start_new_session=True)
    try:
        kill_when(process, project.warehouse, pattern)
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)


def assert_once_through_kills(project, arrive, points):
    """
    More data arrives after each kill, so the batch that is read again differs from the batch that was interrupted. All
    attempts share one run id, as the pipeline's retries do.
    """
    arrive(0)
    project.load(TABLE)
    for number, pattern in enumerate(points, 1):
        arrive(number)
        run_until_killed(project, pattern)
        seen = [row.id for row in project.table(TABLE).collect()]
        assert sorted(seen) == list(range(len(seen))) and len(seen) % 3 == 0, pattern
    arrive(len(points) + 1)
    retry = Run(str(project.warehouse), "tried again", dt.date(2026, 1, 1))
    assert project.run_job(project.spec(TABLE), retry)["status"] == "succeeded"
    rounds = range(len(points) + 2)
    assert sorted(row.id for row in project.table(TABLE).collect()) == list(range(3 * len(rounds)))
    assert project.rows(QUARANTINE, "record") == [(f"bad {number}",) for number in rounds]


def lines(number):
    return [*(json.dumps({"id": 3 * number + place}) for place in range(3)), f"bad {number}"]


def one_in_ci(first, *others):
    return pytest.mark.parametrize("points", [[first], pytest.param([*others, first], marks=pytest.mark.release)])


@one_in_ci(
    f"{TABLE}/_delta_log/0*.json", f"{QUARANTINE}/_delta_log/0*.json", f"{TABLE}/*.parquet", f"{TABLE}/_loads/0*.json"
)
def test_each_message_is_there_once_and_each_bad_one_in_quarantine_once(project, topic, points):
    project.add(TABLE, kafka=topic.config)
    assert_once_through_kills(project, lambda number: topic.send(*lines(number)), points)


@one_in_ci(f"{TABLE}/_loads/pending.json", f"{TABLE}/_files/*.json", f"{TABLE}/_delta_log/0*.json")
def test_each_file_is_there_once(project, points):
    project.add(TABLE, incoming_files={"path": "in"})
    assert_once_through_kills(
        project, lambda number: project.write(TABLE, f"in/{number}.jsonl", "\n".join(lines(number))), points
    )
