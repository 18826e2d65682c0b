"""Tests loading many dates in one commit."""

import datetime as dt
import hashlib
import random
import uuid

import pytest

from history_model import OPEN, expected_counts, expected_history, jan
from medallion_lake import HistoryConfig, HistoryTable
from medallion_lake.history.backfill.intervals import SnapshotBatch
from medallion_lake.history.schema import VERSION_NAMESPACE
from medallion_lake.history.table import JobDetails

pytestmark = pytest.mark.usefixtures("interpreted")


def backfill(history, *groups, untracked=(), force=True):
    """Loads groups, each of which is a schema and rows by date. Returns the result, and the errors by date."""
    batches, refused = [], {}
    for schema, snapshots in groups:
        rows = [(*row, dt.date.fromisoformat(date)) for date, rows in snapshots.items() for row in rows]
        batches += (
            [SnapshotBatch(sorted(snapshots), history.frame(rows, f"{schema}, __date date"))] if snapshots else []
        )
    sources = {date: {"source_file": f"{date}.csv"} for batch in batches for date in batch.dates}
    table = HistoryTable(
        history.spark, history.path, HistoryConfig("k", untracked_columns=untracked, max_removed_keys=2)
    )
    job = JobDetails(snapshots=sources)
    outcome = table.load_snapshots(batches, on_refusal=refused.__setitem__, force=force, job=job)
    return outcome, {date: str(error) for date, error in refused.items()}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.release) for seed in (2, 3, 4))])
def test_a_backfill_of_any_dates_equals_single_loads_in_date_order(history, monkeypatch, seed):
    monkeypatch.setattr("medallion_lake.history.backfill.intervals.MAX_DATES_PER_PASS", 3)
    rng, loaded, seen, schema = random.Random(seed), {}, {}, "k string, v string, seen int"
    for step in range(4):
        days = range(8, 20) if step == 0 else range(1, 20) if step < 3 else range(18, 29)
        groups, counts = [{}, {}], {}
        for date in sorted(map(jan, rng.sample(days, rng.choice([4, 7])))):
            before = loaded.get(max((other for other in loaded if other < date), default=""), {})
            snapshot = {str(n): rng.choice("ab") for n in range(300) if rng.random() < 0.75}
            snapshot |= {key: value for key, value in before.items() if rng.random() < 0.5}
            seen_values, latest = {key: rng.choice([0, 0, step]) for key in snapshot}, max(loaded, default="")
            same = [
                key for key, value in loaded.get(latest, {}).items() if date >= latest and snapshot.get(key) == value
            ]
            counts[date] = (
                expected_counts(loaded, date, snapshot),
                sum(seen_values[key] != seen[latest][key] for key in same),
            )
            loaded[date], seen[date] = snapshot, seen_values
            rng.choice(groups)[date] = [(key, value, seen_values[key]) for key, value in snapshot.items()]
        outcome, _ = backfill(history, *((schema, group) for group in groups), untracked=["seen"])
        assert {date: (result.counts, result.refreshed) for date, result in outcome.counts.items()} == counts
        rows = history.rows("k", "v", "seen", "version_id", "string(run_date)", "source_file")
        assert sorted(((*row[:2], *row[-2:]) for row in rows), key=repr) == expected_history(loaded)
        assert {row[0]: row[2] for row in rows if row[-1] == OPEN} == seen[max(loaded)]
        assert outcome.version == step
    for key, value, _, version_id, run_date, source_file, first, _ in rows:
        name = f"{first},{hashlib.md5(f'v,1,{value}'.encode()).hexdigest()},k,{len(key)},{key}"
        assert (version_id, source_file) == (str(uuid.uuid3(VERSION_NAMESPACE, name)), f"{run_date}.csv")


def test_a_refused_date_is_skipped_and_the_next_date_is_compared_with_the_previous_date(history):
    full, tags = [(str(n), n, {"a": n}) for n in range(5)], "tags map<string,int>"
    usual = {jan(1): full * 2, jan(2): full[:1], jan(3): [*full, ("1", 1, {})], jan(4): [], jan(8): full[1:]}
    outcome, refused = backfill(
        history,
        (f"k string, v int, {tags}", usual),
        (f"k string, v string, {tags}", {jan(5): [("1", "one", {})]}),
        (f"k string, w long, {tags}", {jan(6): full}),
        (f"k string, v long, {tags}", {jan(7): full}),
        force=False,
    )
    messages = ["would remove 4 of 5", "k=1 (2 rows, differing in tags)", "is empty", '"v" is now string', '{"v": "w"}']
    assert [text in refused[jan(day)] for day, text in enumerate(messages, 2)] == [True] * len(refused)
    assert [(date, result.new, result.expired) for date, result in outcome.counts.items()] == [
        *((jan(1), 5, 0), (jan(7), 0, 0), (jan(8), 0, 1))
    ]
    assert history.table().dtypes[:4] == [
        ("k", "string"),
        ("v", "bigint"),
        ("tags", "map<string,int>"),
        ("version_id", "string"),
    ]
    assert history.rows("k")[:2] == [("0", jan(1), jan(7)), ("1", jan(1), OPEN)]
