"""Tests loads in separate processes that are killed, run concurrently or have little memory."""

import json
import os
import signal
import subprocess
import sys

import pytest

from history_model import expected_history, jan
from kills import SHORT_LIVED_SPARK_SETTINGS, kill_when, spark_environment
from medallion_lake.tables.load_log import LoadLog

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
    """Returns a snapshot that has new, changed, removed and unchanged keys compared with the adjacent numbers."""
    return {str(k): str(number if k % 2 else 0) for k in range(number, number + 20)}


def as_sql(rows):
    return f"SELECT * FROM VALUES {', '.join(map(repr, rows.items()))} AS t(k, v)"


@pytest.fixture
def loader(history):
    """Returns a function that starts a process. The process runs its loads when its standard input is closed."""
    processes = []

    def start(loads, settings=SHORT_LIVED_SPARK_SETTINGS):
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


ALL_KILL_POINTS = [
    "status=*/*.parquet",  # a data file of the first load
    "_loads/pending.json",
    "status=*/*.parquet",
    "_change_data/*/*.parquet",
    "deletion_vector*.bin",
    "_delta_log/*",  # the commit's temporary file
    "_delta_log/0*.json",
    "_loads/0*.json",
]


@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize(
    "points", [["status=*/*.parquet", "_delta_log/0*.json"], pytest.param(ALL_KILL_POINTS, marks=pytest.mark.release)]
)
def test_a_killed_load_is_atomic(history, loader, points):
    loaded, outcomes = {}, []
    for number, pattern in enumerate(points, 1):
        date, late = jan(3 * number), jan(3 * number - 1)
        commits = len(list(history.path.glob("_delta_log/0*.json")))
        kill_when(loader({date: as_sql(snapshot(number))}), history.path, pattern)
        committed = len(list(history.path.glob("_delta_log/0*.json"))) > commits
        outcomes.append(committed)
        if committed:
            loaded[date] = snapshot(number)
        if loaded:
            assert history.rows() == expected_history(loaded)

        # The end date of this late snapshot's versions shows whether the killed load's date counts as loaded.
        loaded[late] = snapshot(number + 5)
        history.load(late, loaded[late])
        assert history.rows() == expected_history(loaded), pattern
        assert LoadLog(history.spark, str(history.path)).dates == sorted(loaded)
    assert set(outcomes) == {True, False}


@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize(
    ("point", "key"), [pytest.param("status=*/*.parquet", "k", marks=pytest.mark.release), ("_delta_log/0*.json", "id")]
)
def test_a_killed_load_that_renames_the_key_is_atomic(history, loader, point, key):
    loaded = {jan(1): snapshot(1)}
    history.load(jan(1), loaded[jan(1)])
    kill_when(loader({jan(5): as_sql(snapshot(2)).replace("t(k", "t(id")}), history.path, point)
    loaded |= {jan(5): snapshot(2)} if key == "id" else {}
    assert history.rows(key, "v") == expected_history(loaded)
    history.load(jan(3), snapshot(3), renamed_columns={"k": "id"})
    assert history.rows("id", "v") == expected_history(loaded | {jan(3): snapshot(3)})


def test_a_late_load_is_correct_in_a_new_process_after_vacuum_and_delta_log_cleanup(spark, history, loader):
    loaded = {jan(1): snapshot(1), jan(5): snapshot(2), jan(9): snapshot(2)}
    for date, rows in loaded.items():
        history.load(date, rows)
    spark.conf.set("spark.databricks.delta.retentionDurationCheck.enabled", "false")
    history.sql("OPTIMIZE {table}")
    history.sql("VACUUM {table} RETAIN 0 HOURS")
    history.delete_commits_before_checkpoint()
    loaded[jan(7)] = snapshot(3)
    loader({jan(7): as_sql(snapshot(3))}).communicate()
    assert history.rows() == expected_history(loaded)


def test_concurrent_processes_never_leave_two_current_rows(history, loader):
    # Both processes first load the same day. That day only adds keys, so the two MERGEs touch no common file.
    loaded = {jan(1): {"0": "0"}, jan(2): {"0": "0"} | snapshot(2)}
    history.load(jan(1), loaded[jan(1)])
    own_loads = [{jan(day): snapshot(day) for day in days} for days in ((3, 5), (4, 6))]
    processes = [
        loader({date: as_sql(rows) for date, rows in ({jan(2): loaded[jan(2)]} | loads_of_process).items()})
        for loads_of_process in own_loads
    ]
    for process in processes:
        process.stdin.close()
    assert [process.wait() for process in processes] == [0, 0]
    first_lines = sorted(process.stdout.readline() for process in processes)
    assert first_lines == [f"New: {new} | Changed: 0 | Expired: 0 | Total: 21\n" for new in (0, 20)]
    assert history.rows() == expected_history(loaded | own_loads[0] | own_loads[1])


@pytest.mark.release
@pytest.mark.parametrize("heap", ["1g", "768m"])
def test_a_load_that_changes_every_row_needs_less_memory_than_its_rows(history, loader, heap):
    # Two snapshots of 1,000,000 rows of 850 bytes are loaded with one heap for both the driver and the executors.
    rows = "SELECT md5(string(id)) AS k, repeat(md5(string(id + {})), 25) AS v FROM range(0, 1000000, 1, 8)"
    settings = {"spark.driver.memory": heap, "spark.sql.shuffle.partitions": 16}
    output, _ = loader({jan(1): rows.format(1), jan(2): rows.format(2)}, settings).communicate()
    assert output.splitlines()[-1] == "New: 0 | Changed: 1000000 | Expired: 0 | Total: 1000000"
    counts = history.table().groupBy("status").count().collect()
    assert sorted(map(tuple, counts)) == [("current", 1_000_000), ("historical", 1_000_000)]
