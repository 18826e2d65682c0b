"""A long record of loads. Its loads change no row, so that there can be many."""

import datetime as dt
import json
import random

import pytest

from history_model import History, expected_history
from local.operate.stored_json import record_of
from local.query.connection import connect
from local.query.delta_log import DeltaLog
from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder
from medallion_lake.tables.load_log import LoadRecord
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


def opened(history):
    return LoadRecord(history.spark, str(history.path))


def enter(history, dates):
    record = opened(history)
    for date in dates:
        load = Entry(date, str(int(record.last.run_id) + 1), business_key=["k"])
        commit(history.spark, record, next_entry(record, load), None)


def assert_both_readers_find(history, dates):
    connection, record = connect(None), opened(history)
    entries, _, their_dates = record_of(connection, str(history.path), DeltaLog(connection, str(history.path)))
    assert record.dates == their_dates() == sorted(set(dates))
    assert [it.run_date for it in record.entries()] == [it.run_date for it in entries] == dates[::-1]


def test_a_long_record_has_few_and_small_files_and_every_date_still_counts(history):
    chance = random.Random(1)
    dates = [day(0), *(day(2 * chance.randrange(900)) for _ in range(1500))]
    enter(history, dates[1:])
    assert_both_readers_find(history, dates)
    loose = list(history.path.glob("_loads/*.json"))
    assert len(loose) < 200 and max(file.stat().st_size for file in loose) < 1500
    assert len(opened(history).last.earlier_dates) <= 4

    history.load(day(301), B)
    assert history.rows() == expected_history(dict.fromkeys(dates, A) | {day(301): B})
    history.sql("RESTORE TABLE {table} TO VERSION AS OF 0")
    assert opened(history).dates == sorted(set(dates))

    (history.path / "_loads/dates" / opened(history).last.earlier_dates[0]).unlink()
    with pytest.raises(LakeError, match=r"dates/512-\w+\.json is missing"):
        history.load(day(303), B)


def test_packing_that_is_cut_short_loses_and_repeats_no_entry(history, monkeypatch):
    dates, delete = [day(number) for number in range(320)], Folder.delete

    def interrupted(folder, name):
        if name == "0000000037.json":
            raise KeyboardInterrupt
        delete(folder, name)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Folder, "delete", interrupted)
        enter(history, dates[1:])
    assert_both_readers_find(history, dates[:200])
    enter(history, dates[200:])
    assert_both_readers_find(history, dates)


def test_entries_that_no_restore_needs_are_forgotten_by_the_pack(history):
    enter(history, [day(1)] * 149)
    history.sql("ALTER TABLE {table} SET TBLPROPERTIES ('note' = 'x')")
    enter(history, [day(2)] * 250)
    opened(history).forget_before(1)
    assert [entry.version for entry in opened(history).entries()] == [1] * 251 + [0] * 50
    opened(history).forget_before(2)
    assert [entry.run_id for entry in opened(history).entries()] == ["399"]


def test_an_entry_of_format_1_with_all_its_dates_is_carried_on(history):
    first, dates = history.path / "_loads/0000000000.json", [day(number) for number in range(300)]
    first.write_text(json.dumps(json.loads(first.read_text()) | {"dates": dates}))
    enter(history, [day(400)])
    entry = json.loads((history.path / "_loads/0000000001.json").read_text())
    assert (entry["format"], entry["dates"], opened(history).dates) == (2, [], [*dates, day(400)])
