"""Tests a long load log. The loads change no row, so that the tests can afford many of them."""

import datetime as dt
import json
import random

import pytest

from history_model import History, expected_history
from local.operate.stored_json import read_load_log
from local.query.delta_log import DeltaLog
from local.query.duckdb_connection import connect
from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder
from medallion_lake.tables.load_log import LoadLog
from medallion_lake.tables.load_log_entries import Entry
from medallion_lake.tables.writer import commit, next_entry

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

A, B = {"1": "a"}, {"1": "b"}


def day(number):
    return str(dt.date(2010, 1, 1) + dt.timedelta(days=number))


@pytest.fixture
def history(spark, tmp_path):
    history = History(spark, tmp_path / "gold")
    history.load(day(0), A, run_id="0")
    return history


def open_load_log(history):
    return LoadLog(history.spark, str(history.path))


def add_entries(history, dates):
    load_log = open_load_log(history)
    for date in dates:
        load = Entry(date, str(int(load_log.last.run_id) + 1), business_key=["k"])
        commit(history.spark, load_log, next_entry(load_log, load), None)


def assert_both_readers_find(history, dates):
    connection, load_log = connect(None), open_load_log(history)
    entries, _, dates_without_spark = read_load_log(
        connection, str(history.path), DeltaLog(connection, str(history.path))
    )
    assert load_log.dates == dates_without_spark() == sorted(set(dates))
    assert [entry.run_date for entry in load_log.entries()] == [entry.run_date for entry in entries] == dates[::-1]


def test_a_long_load_log_has_few_small_files_and_keeps_every_date(history):
    rng = random.Random(1)
    dates = [day(0), *(day(2 * rng.randrange(900)) for _ in range(1500))]
    add_entries(history, dates[1:])
    assert_both_readers_find(history, dates)
    unpacked = list(history.path.glob("_loads/*.json"))
    assert len(unpacked) < 200 and max(file.stat().st_size for file in unpacked) < 1500
    assert len(open_load_log(history).last.earlier_dates) <= 4

    history.load(day(301), B)
    assert history.rows() == expected_history(dict.fromkeys(dates, A) | {day(301): B})
    history.sql("RESTORE TABLE {table} TO VERSION AS OF 0")
    assert open_load_log(history).dates == sorted(set(dates))

    (history.path / "_loads/dates" / open_load_log(history).last.earlier_dates[0]).unlink()
    with pytest.raises(LakeError, match=r"dates/512-\w+\.json is missing"):
        history.load(day(303), B)


def test_interrupted_packing_neither_loses_nor_duplicates_an_entry(history, monkeypatch):
    dates, delete = [day(number) for number in range(320)], Folder.delete

    def interrupted(folder, name):
        if name == "0000000037.json":
            raise KeyboardInterrupt
        delete(folder, name)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Folder, "delete", interrupted)
        add_entries(history, dates[1:])
    assert_both_readers_find(history, dates[:200])
    add_entries(history, dates[200:])
    assert_both_readers_find(history, dates)


def test_entries_that_no_restore_needs_are_deleted_a_pack_at_a_time(history):
    add_entries(history, [day(1)] * 149)
    history.sql("ALTER TABLE {table} SET TBLPROPERTIES ('note' = 'x')")
    add_entries(history, [day(2)] * 250)
    open_load_log(history).delete_entries_before(1)
    assert [entry.version for entry in open_load_log(history).entries()] == [1] * 251 + [0] * 50
    open_load_log(history).delete_entries_before(2)
    assert [entry.run_id for entry in open_load_log(history).entries()] == ["399"]


def test_the_dates_of_a_format_1_entry_move_into_a_part_at_the_next_load(history):
    first, dates = history.path / "_loads/0000000000.json", [day(number) for number in range(300)]
    first.write_text(json.dumps(json.loads(first.read_text()) | {"dates": dates}))
    add_entries(history, [day(400)])
    entry = json.loads((history.path / "_loads/0000000001.json").read_text())
    assert (entry["format"], entry["dates"], open_load_log(history).dates) == (2, [], [*dates, day(400)])
