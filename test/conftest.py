import subprocess
from collections import Counter
from contextlib import contextmanager

import pytest

from athena_project import AthenaProject, use_s3
from commands import Cli, Jobs
from databases import mariadb
from fake_aws import fake_aws
from history_model import History
from lake_project import CHECKOUT, LakeProject
from medallion_lake.session import start_spark
from postgres import postgres
from publisher import Publisher
from py4j_cache import cache_lookups
from released import FORMAT_1, FORMAT_2, check_out
from topics import Topic, secured_broker
from trino import trino_on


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
    cache_lookups()
    return start_spark()


@pytest.fixture
def interpreted(spark):
    """For a few rows, generating code costs more than it saves. Tests of values keep Spark's generated code."""
    with _without_generated_code(spark):
        yield


@pytest.fixture(scope="class")
def class_interpreted(spark):
    with _without_generated_code(spark):
        yield


@contextmanager
def _without_generated_code(spark):
    settings = {"spark.sql.codegen.wholeStage": "false", "spark.sql.codegen.factoryMode": "NO_CODEGEN"}
    before = {key: spark.conf.get(key) for key in settings}
    for key, value in settings.items():
        spark.conf.set(key, value)
    yield
    for key, value in before.items():
        spark.conf.set(key, value)


@pytest.fixture
def history(spark, tmp_path, monkeypatch):
    """A history whose few rows take the code path for large tables. Tests that use `project` cover the other path."""
    _use_checksums(monkeypatch)
    return History(spark, tmp_path / "gold")


@pytest.fixture(scope="class")
def class_history(spark, tmp_path_factory):
    with pytest.MonkeyPatch.context() as monkeypatch:
        _use_checksums(monkeypatch)
        yield History(spark, tmp_path_factory.mktemp("history") / "gold")


def _use_checksums(monkeypatch):
    monkeypatch.setattr("medallion_lake.history.snapshot.diff._MIN_KEYS_FOR_CHECKSUMS", 0)
    monkeypatch.setattr("medallion_lake.history.snapshot.checksum_cache._MIN_KEYS", 0)


@pytest.fixture
def project(spark, tmp_path):
    return LakeProject(spark, tmp_path / "project")


@pytest.fixture(scope="class")
def class_project(spark, tmp_path_factory):
    """A project that the tests of one class share, so that they can check several results of the same loads."""
    return LakeProject(spark, tmp_path_factory.mktemp("shared") / "project")


@pytest.fixture
def publisher(monkeypatch):
    monkeypatch.setattr("runtime.files.http_client.FIRST_WAIT_SECONDS", 0.001)
    with Publisher() as server:
        yield server


@pytest.fixture(scope="class")
def class_publisher():
    with pytest.MonkeyPatch.context() as monkeypatch, Publisher() as server:
        monkeypatch.setattr("runtime.files.http_client.FIRST_WAIT_SECONDS", 0.001)
        yield server


@pytest.fixture(scope="session")
def moto():
    with fake_aws() as aws:
        yield aws


@pytest.fixture
def aws(moto, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", moto.url)
    moto.takes, moto.writes = len, []
    return moto


@pytest.fixture(scope="session")
def trino(moto, tmp_path_factory):
    with trino_on(moto.direct_url, tmp_path_factory.mktemp("trino") / "log") as server:
        yield server


@pytest.fixture
def athena(spark, trino, aws, tmp_path):
    use_s3(spark, aws.direct_url)
    return lambda prefix: AthenaProject(spark, tmp_path / prefix, trino, prefix)


@pytest.fixture(scope="session")
def warm_jvm():
    yield
    subprocess.run(["node", CHECKOUT / "dist/lake.js", "stop"], check=True, capture_output=True)


@pytest.fixture(params=["jobs", pytest.param("cli", marks=pytest.mark.release)])
def lake(request, project, interpreted):
    """CI runs a test's commands as jobs, and the release tests run them through the CLI too."""
    if request.param == "jobs":
        return Jobs(project)
    request.getfixturevalue("warm_jvm")
    return Cli(project)


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    return check_out(tmp_path_factory.mktemp("released"), FORMAT_1)


@pytest.fixture(scope="session")
def released_2(tmp_path_factory):
    return check_out(tmp_path_factory.mktemp("released"), FORMAT_2)


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    with secured_broker(tmp_path_factory.mktemp("kafka")) as listeners:
        yield listeners


@pytest.fixture
def topic(kafka):
    return Topic(kafka.PLAINTEXT)


@pytest.fixture(scope="class")
def class_topic(kafka):
    return Topic(kafka.PLAINTEXT)


@pytest.fixture(scope="session")
def pg():
    with postgres() as server:
        yield server


@pytest.fixture(scope="session")
def maria(tmp_path_factory):
    with mariadb(tmp_path_factory.mktemp("maria")) as server:
        yield server
