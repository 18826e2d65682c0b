from collections import Counter

import pytest

from history_model import History
from lake_project import LakeProject
from medallion_lake.session import start_spark
from publisher import Publisher


def pytest_terminal_summary(terminalreporter):
    seconds = Counter()
    for reports in terminalreporter.stats.values():
        for report in reports:
            if isinstance(report, pytest.TestReport):
                seconds[report.fspath] += report.duration
    terminalreporter.section("seconds for each file")
    for file, total in seconds.most_common():
        terminalreporter.line(f"{total:7.1f}  {file}")


@pytest.fixture(scope="session")
def spark():
    """One JVM for all tests. `npm test` has put its settings in the environment."""
    return start_spark()


@pytest.fixture
def interpreted(spark):
    """For a few rows, generating code costs more than it saves. Tests of values keep Spark's generated code."""
    settings = {"spark.sql.codegen.wholeStage": "false", "spark.sql.codegen.factoryMode": "NO_CODEGEN"}
    for key, value in settings.items():
        spark.conf.set(key, value)
    yield
    for key in settings:
        spark.conf.unset(key)


@pytest.fixture
def history(spark, tmp_path, monkeypatch):
    """Its few rows take the way of many. The tests that go through `project` cover the other."""
    monkeypatch.setattr("medallion_lake.history.snapshot.diff._LEAST_SIFTED_KEYS", 0)
    monkeypatch.setattr("medallion_lake.history.snapshot.checksum_cache._LEAST_KEYS", 0)
    return History(spark, tmp_path / "gold")


@pytest.fixture
def project(spark, tmp_path):
    return LakeProject(spark, tmp_path / "project")


@pytest.fixture
def publisher(monkeypatch):
    monkeypatch.setattr("runtime.files.http_client.FIRST_WAIT_SECONDS", 0.001)
    with Publisher() as server:
        yield server
