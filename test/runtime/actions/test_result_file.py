"""The state machine must be able to read a job's stored result, however large the result is."""

import json

import duckdb
import pytest

from local.operate.stored_json import read_results
from runtime.actions.result_file import new_result, store_result

STEP_FUNCTIONS_LIMIT = 256 * 1024
CRAWLERS = [f"crawler-{number}" for number in range(31)]
MANY_WARNINGS = [f"{number}.csv {'x' * 100}" for number in range(2200)]


class Files(dict):
    path = "s3://bucket/runs/bronze/a"
    write = dict.__setitem__


def store(**fields):
    files, result = Files(), new_result({"id": "bronze/a"}, "load", "run", "2026-01-05") | fields
    store_result(files, result)
    return result, files


def test_an_ordinary_result_is_stored_whole_in_one_file():
    result, files = store(warnings=[f"{number}.csv has a title." for number in range(300)])
    assert {name: json.loads(text) for name, text in files.items()} == {"run.json": result}


def test_a_shortened_result_keeps_the_first_warnings_and_says_where_the_others_are():
    _, files = store(warnings=MANY_WARNINGS)
    assert json.loads(files["run.json"])["warnings"] == [
        *MANY_WARNINGS[:10],
        "This result is shortened. The full result is in s3://bucket/runs/bronze/a/full/run.json.",
    ]


@pytest.mark.parametrize("name", ["full/run.json", "run.json"], ids=["whole", "lost"])
def test_status_and_history_read_the_whole_result_unless_it_is_lost(tmp_path, name):
    _, files = store(warnings=MANY_WARNINGS, tables=[{"name": "a", "rows": 2}])
    (tmp_path / "full").mkdir()
    for file_name in ("run.json", name):
        (tmp_path / file_name).write_text(files[file_name])
    assert read_results(duckdb.connect(), str(tmp_path), ["run.json"]) == {"run.json": json.loads(files[name])}


@pytest.mark.parametrize(
    "fields",
    [
        {"warnings": ['"\\' * 5000] * 2200},
        {"warnings": ["名" * 100] * 50_000},
        {"status": "failed", "reason": "x" * 40_000},
        {"stale_dates": ["2026-01-05T00:00:00.000"] * 20_000},
        {"tables": [{"name": "a", "examples": ["x" * 300_000]}]},
        {"tables": [{"name": "a", "expectations": [{"name": "x" * 50}] * 200}] * 31},
        {"tables": [{"name": "a" * 50, "rows": 1}] * 5000},
    ],
    ids=lambda fields: list(fields)[-1],
)
def test_any_large_result_fits_step_functions_and_loses_nothing(fields):
    result, files = store(crawl=CRAWLERS, transient="workers", **fields)
    summary = json.loads(files["run.json"])
    # The state machine gets the file as a JSON string, in addition to its own state.
    assert len(json.dumps({"Body": files["run.json"]})) < STEP_FUNCTIONS_LIMIT - 50_000
    assert len(summary.get("reason", "")) <= 4000
    for key in ("status", "started_at", "transient", "crawl"):
        assert summary[key] == result[key]
    assert summary["is_shortened"]
    assert json.loads(files["full/run.json"]) == result
