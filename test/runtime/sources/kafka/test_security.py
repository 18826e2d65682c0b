"""Signs in to a real broker with TLS, SCRAM and a client certificate."""

from types import SimpleNamespace

import pytest

from broker import free_port
from topics import PASSWORD, lag

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

EVENTS = "bronze/events"


@pytest.fixture(scope="class")
def logins(class_project, class_topic, class_interpreted, kafka):
    """Tries each way that a connection can fail, and then loads over TLS with the right SCRAM password."""
    project, topic, seen = class_project, class_topic, SimpleNamespace(errors={})
    topic.send({"id": 1})

    def configure(servers, **settings):
        project.add(
            EVENTS, {"ca.pem": kafka.certificate}, kafka=topic.config | {"bootstrap_servers": servers} | settings
        )

    scram = {"ca_file": "ca.pem", "scram": {"username": "reader", "password_secret": "kafka/password"}}
    msk = {"ca_file": "ca.pem", "msk_iam": {"cluster_arn": "arn:aws:kafka:us-east-1:123456789012:cluster/a/b"}}
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr("runtime.sources.kafka.brokers.TIMEOUT_SECONDS", 4)
        configure(kafka.SASL_SSL, **scram)
        seen.errors["no password"] = project.refusal(EVENTS)
        monkeypatch.setenv("LAKE_SECRET_KAFKA_PASSWORD", 'wrong "one"')
        for problem, servers, settings in [
            ("wrong password", kafka.SASL_SSL, scram),
            ("wrong mechanism", kafka.SASL_SSL, msk),
            ("untrusted certificate", kafka.SSL, {"tls": True}),
            ("missing topic", kafka.PLAINTEXT, {"topic": "absent"}),
            ("no broker", f"127.0.0.1:{free_port()}", {}),
        ]:
            configure(servers, **settings)
            seen.errors[problem] = project.refusal(EVENTS)

        monkeypatch.setenv("LAKE_SECRET_KAFKA_PASSWORD", PASSWORD)
        configure(kafka.SASL_SSL, **scram)
        seen.load = project.load(EVENTS)
        topic.send({"id": 2})
        seen.lag_with_password = lag(project)
        monkeypatch.delenv("LAKE_SECRET_KAFKA_PASSWORD")
        seen.lag_without_password = lag(project)
    seen.json_files = {path: path.read_text() for path in project.warehouse.rglob("*.json")}
    return seen


class TestTlsAndScram:
    @pytest.mark.parametrize(
        ("problem", "message"),
        [
            ("no password", "LAKE_SECRET_KAFKA_PASSWORD"),
            ("wrong password", "refuses the login"),
            ("wrong mechanism", "does not support this SASL mechanism"),
            ("untrusted certificate", "was not trusted over TLS"),
            ("missing topic", "has no such topic"),
            ("no broker", "did not answer"),
        ],
    )
    def test_each_failure_has_its_own_message(self, logins, problem, message):
        assert message in logins.errors[problem]

    def test_the_right_password_signs_in(self, logins):
        assert logins.load["rows"] == 1

    def test_the_status_asks_the_broker_for_the_lag_when_the_password_is_set(self, logins):
        assert logins.lag_with_password == {"messages": 1, "as_of": "now"}

    def test_the_status_gives_the_lag_of_the_last_run_when_the_password_is_not_set(self, logins):
        assert logins.lag_without_password == {"messages": 0, "as_of": "last run"}

    def test_the_password_is_not_written_to_the_warehouse(self, logins):
        assert not [path for path, text in logins.json_files.items() if "pass word" in text]


def test_a_client_certificate_signs_in(project, topic, kafka, monkeypatch):
    topic.send({"id": 1})
    settings = topic.config | {"bootstrap_servers": kafka.MUTUAL, "ca_file": "ca.pem"}
    project.add(EVENTS, {"ca.pem": kafka.certificate}, kafka=settings)
    assert "wants a client certificate" in project.refusal(EVENTS)
    project.add(EVENTS, kafka=settings | {"client_certificate": {"secret": "client"}})
    monkeypatch.setenv("LAKE_SECRET_CLIENT", kafka.certificate)
    assert "must hold a certificate and its key" in project.refusal(EVENTS)
    monkeypatch.setenv("LAKE_SECRET_CLIENT", kafka.key + kafka.certificate)
    assert project.load(EVENTS)["rows"] == 1
    assert lag(project) == {"messages": 0, "as_of": "now"}
