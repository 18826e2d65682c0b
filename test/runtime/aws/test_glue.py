"""Tests the arguments of a run on Glue. simulation.slow.test.ts runs whole jobs."""

import base64

import pytest

from medallion_lake.errors import LakeError
from runtime.aws.run_request import build_run, parse_run_argument

DOWNLOAD = {
    "id": "bronze/a",
    "reads": "files",
    "source": {"url": "https://example.org/a.csv"},
    "write": {"mode": "overwrite"},
}


def test_the_run_may_come_in_base64_or_as_plain_json():
    text = '{"sources": {"a": "s3://bucket/' + "é" * 60 + '"}}'
    forms = [text, base64.b64encode(text.encode()).decode(), base64.encodebytes(text.encode()).decode()]
    assert [parse_run_argument(form) for form in forms] == [{"sources": {"a": "s3://bucket/" + "é" * 60}}] * 3


@pytest.mark.parametrize("text", ["{date:2026-01-01}", "tomorrow", "WzFd"])
def test_a_run_argument_that_is_not_a_json_object_is_refused(text):
    with pytest.raises(LakeError, match="--lake-run is not a JSON object"):
        parse_run_argument(text)


def test_a_run_that_crosses_midnight_is_not_a_late_load():
    run = build_run(DOWNLOAD, "s3://bucket", None, {"run_id": "r", "date": "2026-01-01", "today": "2026-01-01"})
    assert (run.run_id, str(run.run_date), run.source, run.force) == ("r", "2026-01-01", None, False)


def test_a_source_may_be_named_by_id_or_by_name_and_wins_over_a_deployed_file():
    request = {"date": "2026-01-01", "today": "2026-01-09"}
    assert build_run(DOWNLOAD, "", "s3://deployed", request).source == "s3://deployed"
    for name in ("bronze/a", "a"):
        assert (
            build_run(DOWNLOAD, "", "s3://deployed", request | {"sources": {name: "s3://given"}}).source == "s3://given"
        )


@pytest.mark.parametrize(
    ("date", "message"),
    [("2026-01-08", "would be today's data"), ("2026-01-10", "in the future"), (5, "is not a date")],
)
def test_a_wrong_date_is_refused_whoever_started_the_execution(date, message):
    with pytest.raises(LakeError, match=message):
        build_run(DOWNLOAD, "", None, {"date": date, "today": "2026-01-09"})
