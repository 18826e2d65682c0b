import csv
import hashlib
import random
import uuid

import pytest

from history_model import OPEN, History, expected_counts, expected_history, jan
from lake_project import REAL_DATA
from medallion_lake import HistoryConfig
from medallion_lake.history.preview import HistoryPreview
from medallion_lake.history.schema import VERSION_NAMESPACE


def random_loads(seed):
    """Yields dates with their snapshots. There are few dates, so that corrections and late loads hit every boundary."""
    rng = random.Random(seed)
    loaded = {}
    for _ in range(8):
        date = jan(rng.choice([1, 2, 3, 7, 8, 20]))
        snapshot = {f"key {n}": rng.choice(["a", "a", "b", None]) for n in range(600) if rng.random() < 0.75}
        if loaded and rng.random() < 0.25:
            snapshot = loaded[rng.choice(sorted(loaded))]
        loaded[date] = snapshot
        yield date, snapshot


@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize(("seed", "min_keys_for_checksums"), [(1, 0), (4, 5_000)], ids=["large table", "small table"])
def test_the_planned_versions_do_not_depend_on_the_order_of_loads(spark, monkeypatch, seed, min_keys_for_checksums):
    monkeypatch.setattr("medallion_lake.history.snapshot.diff._MIN_KEYS_FOR_CHECKSUMS", min_keys_for_checksums)
    preview = HistoryPreview(HistoryConfig("k"))
    loaded = {}
    for date, snapshot in random_loads(seed):
        loaded[date] = snapshot
        versions = preview.load_snapshot(spark.createDataFrame(list(snapshot.items()), "k string, v string"), date)
        rows = versions.selectExpr("k", "v", "string(active_from)", "string(active_to)").collect()
        assert sorted(map(tuple, rows), key=repr) == expected_history(loaded)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, *(pytest.param(seed, marks=pytest.mark.release) for seed in (1, 2, 4))])
def test_the_history_does_not_depend_on_the_order_of_loads(history, monkeypatch, request, seed):
    if seed != 1:
        request.getfixturevalue("interpreted")
    if seed == 3:
        # These limits force the query plans that are used when millions of rows change.
        monkeypatch.setattr("medallion_lake.history.snapshot.bucket_checksums._MAX_BUCKETS", 64)
        monkeypatch.setattr("medallion_lake.history.snapshot.diff._MAX_LISTED_KEYS", 0)
    if seed == 4:
        monkeypatch.setattr("medallion_lake.history.snapshot.diff._MIN_KEYS_FOR_CHECKSUMS", 5_000)
    loaded = {}
    for date, snapshot in random_loads(seed):
        assert history.load(date, snapshot, force=True).counts == expected_counts(loaded, date, snapshot)
        loaded[date] = snapshot
        assert history.rows() == expected_history(loaded)

    for row in history.table().selectExpr("*", f"active_to = DATE '{OPEN}' AS open").collect():
        name = f"{row.active_from},{row.content_hash},k,{len(row.k)},{row.k}"
        assert row.version_id == str(uuid.uuid3(VERSION_NAMESPACE, name))
        assert row.status == ("current" if row.open else "historical")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [5, *(pytest.param(seed, marks=pytest.mark.release) for seed in (6, 7, 8))])
@pytest.mark.usefixtures("interpreted")
def test_load_order_does_not_matter_with_renames_wider_types_and_an_untracked_column(history, seed):
    rng, loaded, seen = random.Random(seed), {}, {}
    names, renames = {"k": ["k", "id", "key"], "v": ["v", "cost", "price"]}, {}
    types = ["smallint", "int", "long", "decimal(24,2)", "decimal(30,6)"]
    for step in range(8):
        for column in names.values():
            unused = [name for name in column[:-1] if name not in renames]
            if step and unused and rng.random() < 0.35:
                renames[unused[0]] = column[column.index(unused[0]) + 1]
        # A snapshot may use any column name that the config knows, and any type.
        k, v = (rng.choice([chain[0], *filter(None, map(renames.get, chain))]) for chain in names.values())
        kinds = [rng.choice(types[: step + 1]) for _ in "kv"]
        date = jan(rng.choice([1, 2, 3, 7, 8, 20]))
        snapshot = {n: rng.choice([1, 1, 2, None]) for n in range(300) if rng.random() < 0.75}
        seen_values = {n: rng.choice([step, 0]) for n in snapshot}
        rows = history.frame([(*item, seen_values[item[0]]) for item in snapshot.items()], "k int, v int, seen int")
        rows = rows.selectExpr(f"CAST(k AS {kinds[0]}) AS {k}", f"CAST(v AS {kinds[1]}) AS {v}", "seen")
        before = max(loaded, default=date)
        result = history.apply(rows, date, k, force=True, renamed_columns=renames, untracked_columns=["seen"])

        assert result.counts == expected_counts(loaded, date, snapshot)
        same = [n for n, value in loaded.get(before, {}).items() if date >= before and snapshot.get(n, 0) == value]
        assert result.refreshed == sum(seen_values[n] != seen[before][n] for n in same)
        loaded[date], seen[date] = snapshot, seen_values
        k, v = history.table().columns[:2]
        assert [k, v] == [next(name for name in column if name not in renames) for column in names.values()]
        stored = history.rows(f"int({k})", f"int({v})", "seen", "version_id")
        assert sorted(((*row[:2], *row[4:]) for row in stored), key=repr) == expected_history(loaded)
        assert {row[0]: row[2] for row in stored if row[-1] == OPEN} == seen[max(loaded)]
        for key, value, _, version_id, first, _ in stored:
            content_hash = hashlib.md5(f"v,1,{value}".encode() if value else b"").hexdigest()
            assert version_id == str(uuid.uuid3(VERSION_NAMESPACE, f"{first},{content_hash},k,{len(str(key))},{key}"))
    assert renames


def test_a_load_that_changed_nothing_still_bounds_a_late_snapshot(history):
    history.load(jan(1), {"1": "a"})
    history.load(jan(5), {"1": "a"})
    history.load(jan(3), {"1": "b"})
    assert history.rows() == [("1", "a", jan(1), jan(2)), ("1", "a", jan(5), OPEN), ("1", "b", jan(3), jan(4))]


@pytest.mark.skipif(not REAL_DATA.exists(), reason="the real data is not beside the checkout")
@pytest.mark.release
def test_two_real_rxclass_snapshots_give_one_history_in_either_order(spark, tmp_path):
    def snapshot(date):
        with (REAL_DATA / f"rxclass/members-{date}/EPC_DAILYMED.csv").open(newline="") as file:
            header, *rows = csv.reader(file)
        return spark.createDataFrame(rows, ", ".join(f"`{name}` string" for name in header))

    tables = []
    for dates in (["2022-02-07", "2022-03-07"], ["2022-03-07", "2022-02-07"]):
        history = History(spark, tmp_path / dates[0])
        for date in dates:
            history.apply(snapshot(date), date, key=["rxcui", "classId", "SourceId"])
        tables.append(history.rows(*[f"`{name}`" for name in history.table().columns[:-7]], "status"))
    assert tables[0] == tables[1]
    assert [row[-1] for row in tables[0] if row[-3] == "historical"] == ["2022-03-06"] * 3
