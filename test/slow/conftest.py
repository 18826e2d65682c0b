import subprocess

import pytest

from athena_project import AthenaProject, use_s3
from commands import Cli, Jobs
from databases import mariadb, require_postgres
from fake_aws import fake_aws
from lake_project import CHECKOUT
from postgres import postgres
from released import FORMAT_1, FORMAT_2, check_out
from topics import Topic, secured_broker
from trino import trino_on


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


@pytest.fixture(scope="session")
def pg():
    require_postgres()
    with postgres() as server:
        yield server


@pytest.fixture(scope="session")
def maria(tmp_path_factory):
    with mariadb(tmp_path_factory.mktemp("maria")) as server:
        yield server
