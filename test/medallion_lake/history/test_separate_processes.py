"""Loads in processes of their own: killed, simultaneous, and short of memory."""

import json
import os
import signal
import subprocess
import sys

import pytest

from history_model import expected_history, jan
from kills import BRIEF, kill_when, spark_environment
from medallion_lake.tables.load_log import LoadRecord

pytestmark = pytest.mark.slow

LOADER = """
import json, sys
from pyspark.sql import SparkSession
from medallion_lake.temporal.temporal_versioning_delta import apply_temporal_versioning_delta

path, loads = sys.argv[1], json.loads(sys.argv[2])
spark = SparkSession.builder.getOrCreate()
print("ready", flush=True)
sys.stdin.readline()
for date, sql in loads.items():
    rows, renames = spark.sql(sql), {"k": "id"} if "id" in spark.sql(sql).columns else {}
    done = apply_temporal_versioning_delta(spark, rows, path, "k", None, date, "other process", renamed_columns=renames)
    print(done, flush=True)
"""


def snapshot(number):
    """Against its neighbours, some keys are new, some changed, some gone and some the same."""
    return {str(k): str(number if k % 2 else 0) for k in range(number, number + 20)}


def as_sql(rows):
    return f"SELECT * FROM VALUES {', '.join(map(repr, rows.items()))} AS t(k, v)"


@pytest.fixture
def loader(history):
    """Starts a process, which makes its loads once its standard input is closed."""
    processes = []

    def start(loads, settings=BRIEF):
        process = subprocess.Popen(
            [sys.executable, "-c", LOADER, history.path, json.dumps(loads)],
            env=spark_environment(settings),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        processes.append(process)
        assert process.stdout.readline() == "ready\n"
        return process

    yield start
    for process in processes:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)


EVERY_STEP = [
    "status=*/*.parquet",  # of the very first load
    "_loads/pending.json",
    "status=*/*.parquet",
    "_change_data/*/*.parquet",
    "deletion_vector*.bin",
    "_delta_log/*",  # the commit's draft
    "_delta_log/0*.json",
    "_loads/0*.json",
]


@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize(
    "points", [["status=*/*.parquet", "_delta_log/0*.json"], pytest.param(EVERY_STEP, marks=pytest.mark.release)]
)
def test_a_killed_load_happened_whole_or_not_at_all(history, loader, points):
    given, outcomes = {}, []
    for number, pattern in enumerate(points, 1):
        date, late = jan(3 * number), jan(3 * number - 1)
        commits = len(list(history.path.glob("_delta_log/0*.json")))
        kill_when(loader({date: as_sql(snapshot(number))}), history.path, pattern)
        landed = len(list(history.path.glob("_delta_log/0*.json"))) > commits
        outcomes.append(landed)
        if landed:
            given[date] = snapshot(number)
        if given:
            assert history.rows() == expected_history(given)

        # Where this late snapshot ends shows whether the killed load's date counts as loaded.
        given[late] = snapshot(number + 5)
        history.load(late, given[late])
        assert history.rows() == expected_history(given), pattern
        assert LoadRecord(history.spark, str(history.path)).dates == sorted(given)
    assert set(outcomes) == {True, False}


@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize(
    ("point", "key"), [pytest.param("status=*/*.parquet", "k", marks=pytest.mark.release), ("_delta_log/0*.json", "id")]
)
def test_a_killed_rename_of_the_key_happened_whole_with_its_load_or_not_at_all(history, loader, point, key):
    given = {jan(1): snapshot(1)}
    history.load(jan(1), given[jan(1)])
    kill_when(loader({jan(5): as_sql(snapshot(2)).replace("t(k", "t(id")}), history.path, point)
    given |= {jan(5): snapshot(2)} if key == "id" else {}
    assert history.rows(key, "v") == expected_history(given)
    history.load(jan(3), snapshot(3), renamed_columns={"k": "id"})
    assert history.rows("id", "v") == expected_history(given | {jan(3): snapshot(3)})


def test_the_law_holds_in_a_new_process_after_vacuum_and_without_the_old_log(spark, history, loader):
    given = {jan(1): snapshot(1), jan(5): snapshot(2), jan(9): snapshot(2)}
    for date, rows in given.items():
        history.load(date, rows)
    spark.conf.set("spark.databricks.delta.retentionDurationCheck.enabled", "false")
    history.sql("OPTIMIZE {table}")
    history.sql("VACUUM {table} RETAIN 0 HOURS")
    history.clean_the_log()
    given[jan(7)] = snapshot(3)
    loader({jan(7): as_sql(snapshot(3))}).communicate()
    assert history.rows() == expected_history(given)


def test_two_processes_at_once_never_leave_two_current_rows(history, loader):
    # Both begin with the same day, which has only new keys, so that neither MERGE would touch a file of the other's.
    given = {jan(1): {"0": "0"}, jan(2): {"0": "0"} | snapshot(2)}
    history.load(jan(1), given[jan(1)])
    own = [{jan(day): snapshot(day) for day in days} for days in ((3, 5), (4, 6))]
    processes = [
        loader({date: as_sql(rows) for date, rows in ({jan(2): given[jan(2)]} | each).items()}) for each in own
    ]
    for process in processes:
        process.stdin.close()
    assert [process.wait() for process in processes] == [0, 0]
    firsts = sorted(process.stdout.readline() for process in processes)
    assert firsts == [f"New: {new} | Changed: 0 | Expired: 0 | Total: 21\n" for new in (0, 20)]
    assert history.rows() == expected_history(given | own[0] | own[1])


@pytest.mark.release
@pytest.mark.parametrize("heap", ["1g", "768m"])
def test_a_load_that_changes_every_row_needs_less_memory_than_its_rows(history, loader, heap):
    # 1,000,000 rows of 850 bytes, twice over, in a heap that also does the executors' work.
    rows = "SELECT md5(string(id)) AS k, repeat(md5(string(id + {})), 25) AS v FROM range(0, 1000000, 1, 8)"
    settings = {"spark.driver.memory": heap, "spark.sql.shuffle.partitions": 16}
    output, _ = loader({jan(1): rows.format(1), jan(2): rows.format(2)}, settings).communicate()
    assert output.splitlines()[-1] == "New: 0 | Changed: 1000000 | Expired: 0 | Total: 1000000"
    counts = history.table().groupBy("status").count().collect()
    assert sorted(map(tuple, counts)) == [("current", 1_000_000), ("historical", 1_000_000)]
