"""Tests a continuous job's loop on a simulated clock. simulation-changes.slow.test.ts runs a whole job."""

import datetime as dt
import json
import threading
from argparse import Namespace
from copy import deepcopy
from fnmatch import fnmatch
from types import SimpleNamespace

import pytest
from botocore.exceptions import ClientError, EndpointConnectionError

from medallion_lake.errors import LakeError
from runtime.aws import continuous, crawlers, lease
from runtime.aws.run_request import build_run

START = dt.datetime(2026, 1, 5, 10, tzinfo=dt.UTC).timestamp()
SPEC = {"id": "bronze/a", "reads": "kafka", "source": {"url": "kafka"}, "write": {"mode": "stream"}}
ARGUMENTS = Namespace(lake_continuous="job", lake_spec="s3://spec", lake_fingerprint="1", lake_metrics="lake")
DENIED = ClientError({"Error": {"Code": "AccessDeniedException"}}, "operation")
DELETED = ClientError({"Error": {"Code": "EntityNotFoundException"}}, "operation")
UNREACHABLE = EndpointConnectionError(endpoint_url="http://127.0.0.1:9")


class StillRunning(BaseException):
    pass


class Simulation:
    """Mocks the clock, Glue, S3, CloudWatch and the schedule. `errors` maps an operation to the error it raises."""

    path = "s3://bucket/runs/bronze/a"

    def __init__(self):
        self.now, self.lease_time, self.is_scheduled = START, START, True
        self.job = {
            "DefaultArguments": {"--lake-continuous": "job", "--lake-spec": "s3://spec", "--lake-fingerprint": "1"},
            "WorkerType": "G.1X",
            "NumberOfWorkers": 2,
            "Connections": {"Connections": ["network"]},
        }
        self.network = {"SubnetId": "subnet-1"}
        self.outcome = {"status": "succeeded", "crawl": []}
        self.errors, self.events, self.files = {}, {}, {}
        self.crawls, self.seconds_behind, self.run_ids = [], [], []

    def minutes_until_it_ends(self, limit=120):
        """Returns None if the job is still running at the limit."""
        self.limit = limit
        try:
            continuous.run_continuously(ARGUMENTS, SPEC, self, self.act)
        except StillRunning:
            return None
        return self.minute

    def fail(self, operation, error, minutes=(1, None)):
        first, last = minutes
        self.events[first] = lambda: self.errors.update({operation: error})
        self.events[last] = self.errors.clear

    def _call(self, operation):
        if operation in self.errors:
            raise self.errors[operation]

    @property
    def minute(self):
        return (self.now - START) / 60

    def time(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds
        if self.minute in self.events:
            self.events[self.minute]()
        if self.is_scheduled and self.minute % 5 == 0:
            self.lease_time = self.now
        if self.minute >= self.limit:
            raise StillRunning

    def act(self, request):
        self._call("act")
        run_id = build_run(SPEC, "", None, request).run_id
        self.run_ids.append(run_id)
        self.write(f"{run_id}.json", json.dumps(self.outcome))
        return self.outcome

    def head_object(self, Bucket, Key):
        assert (Bucket, Key) == ("bucket", "runs/bronze/a/_lease")
        self._call("head_object")
        return {"LastModified": dt.datetime.fromtimestamp(self.lease_time, dt.UTC)}

    def get_job(self, JobName):
        self._call("get_job")
        return {"Job": deepcopy(self.job)}

    def get_connection(self, Name, HidePassword):
        return {"Connection": {"PhysicalConnectionRequirements": dict(self.network)}}

    def start_crawler(self, Name):
        self._call("start_crawler")
        self.crawls.append(self.minute)

    def put_metric_data(self, Namespace, MetricData):
        self.seconds_behind += [metric["Value"] for metric in MetricData if metric["MetricName"] == "SecondsBehind"]

    def names(self, pattern):
        self._call("names")
        return [name.rpartition("/")[2] for name in self.files if fnmatch(name, pattern)]

    def read(self, name):
        return self.files[name]

    def read_cache(self, name):
        return json.loads(self.files[name])

    def write(self, name, text):
        self.files[name] = text

    def delete(self, name):
        del self.files[name]


@pytest.fixture
def aws(monkeypatch):
    simulation = Simulation()
    monkeypatch.setattr("boto3.client", lambda service: simulation)
    for module in (continuous, crawlers, lease):
        monkeypatch.setattr(module, "time", simulation)
    return simulation


def test_the_job_keeps_running_while_its_schedule_renews_the_lease(aws):
    assert aws.minutes_until_it_ends() is None
    assert sorted(set(aws.run_ids)) == [
        "20260105T100000Z-continuous",
        "20260105T100000Z-maintenance",
        "20260105T110000Z-continuous",
    ]


def test_an_unchanged_job_ends_20_minutes_after_the_last_renewal(aws):
    aws.events[32] = lambda: setattr(aws, "is_scheduled", False)
    assert aws.minutes_until_it_ends() == 30 + 20


def test_a_job_that_starts_before_its_first_renewal_has_a_whole_lease(aws):
    aws.lease_time, aws.is_scheduled = START - 86400, False
    assert aws.minutes_until_it_ends() == 20


@pytest.mark.parametrize("error", [DENIED, DELETED, UNREACHABLE])
@pytest.mark.parametrize(("operation", "minutes"), [("get_job", 5.5), ("head_object", 20)])
def test_the_job_ends_when_it_cannot_read_its_definition_or_its_lease(aws, operation, minutes, error):
    aws.fail(operation, error)
    assert aws.minutes_until_it_ends() == minutes


@pytest.mark.parametrize("error", [DENIED, UNREACHABLE])
@pytest.mark.parametrize("operation", ["get_job", "head_object", "names", "act"])
def test_the_job_survives_transient_errors(aws, operation, error):
    for minute in (1, 10, 20):
        aws.fail(operation, error, minutes=(minute, minute + 3))
    assert aws.minutes_until_it_ends() is None


def test_the_job_fails_when_its_rounds_keep_failing(aws):
    aws.fail("names", OSError("Access Denied"))
    with pytest.raises(LakeError, match="10 rounds in a row could not be finished: OSError: Access Denied"):
        aws.minutes_until_it_ends()


@pytest.mark.parametrize(
    "deploy",
    [
        lambda aws: aws.job.update(NumberOfWorkers=5),
        lambda aws: aws.job.update(WorkerType="G.025X"),
        lambda aws: aws.job.pop("Connections"),
        lambda aws: aws.network.update(SubnetId="subnet-2"),
        lambda aws: aws.job["DefaultArguments"].pop("--lake-continuous"),
    ],
)
def test_the_job_ends_immediately_when_a_deploy_changes_it(aws, deploy):
    aws.events[7] = lambda: deploy(aws)
    assert aws.minutes_until_it_ends() == 7


@pytest.mark.parametrize("argument", ["--lake-continuous", "--lake-spec", "--lake-fingerprint"])
def test_the_job_notices_a_deploy_during_its_startup(aws, argument):
    del aws.job["DefaultArguments"][argument]
    assert (aws.minutes_until_it_ends(), aws.run_ids) == (0, [])


def test_the_process_exits_when_a_round_hangs_past_the_lease(aws, monkeypatch):
    exited = threading.Event()
    monkeypatch.setattr(lease, "_WATCH_SECONDS", 0.001)
    monkeypatch.setattr(lease, "os", SimpleNamespace(_exit=lambda code: exited.set()))
    with lease.Lease(f"{aws.path}/_lease").enforce():
        aws.now += 34 * 60
        assert not exited.wait(0.05)
        aws.now += 60
        assert exited.wait(10)


def test_the_job_starts_its_crawler_once_for_each_change(aws):
    aws.outcome["crawl"] = ["crawler"]
    aws.events = {3: aws.outcome["crawl"].clear, 60: lambda: aws.outcome.update(crawl=["crawler"])}
    aws.minutes_until_it_ends(limit=70)
    assert aws.crawls == [0, 60]


def test_a_crawl_that_does_not_help_is_retried_with_backoff(aws):
    aws.outcome["crawl"] = ["crawler"]
    aws.errors["start_crawler"] = UNREACHABLE
    aws.events[1] = aws.errors.clear
    aws.minutes_until_it_ends()
    assert aws.crawls == [1, 16, 46, 106]


def test_a_new_change_resets_the_crawler_backoff(aws):
    aws.outcome["crawl"] = ["crawler"]
    aws.events = {110: aws.outcome["crawl"].clear, 130: lambda: aws.outcome.update(crawl=["crawler"])}
    aws.minutes_until_it_ends(limit=140)
    assert aws.crawls == [0, 15, 45, 105, 130]


def test_a_restart_does_not_reset_the_lag(aws):
    aws.files["_succeeded"] = "2026-01-05T09:00:00+00:00"
    aws.outcome["status"] = "failed"
    aws.events[1] = lambda: aws.outcome.update(status="succeeded")
    aws.minutes_until_it_ends(limit=1.5)
    assert aws.seconds_behind == [3600, 3630, 0]


def request(asked_at="2026-01-05T09:59:00.000Z", **run):
    return json.dumps({"run": {"run_id": "asked", **run}, "asked_at": asked_at})


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (request(date="2999-01-01"), "The date 2999-01-01 is in the future"),
        (request(action="polish"), "The action 'polish' is unknown"),
        (request(dry_run=True), "A load has no dry run on AWS"),
        ("{}", "could not read the request"),
    ],
)
def test_a_refused_request_gets_a_failed_result_immediately(aws, text, reason):
    aws.files["_requests/asked.json"] = text
    assert aws.minutes_until_it_ends(limit=0.5) is None
    answer = json.loads(aws.files["asked.json"])
    assert (answer["status"], answer["run_id"], answer["crawl"]) == ("failed", "asked", [])
    assert reason in answer["reason"]


def test_a_long_refusal_is_shortened_for_the_state_machine(aws):
    aws.files["_requests/asked.json"] = request(action="x" * 40_000)
    aws.minutes_until_it_ends(limit=0.5)
    assert len(json.loads(aws.files["asked.json"])["reason"]) == 4000


@pytest.mark.parametrize(("asked_at", "times"), [("2026-01-05T09:59:00.000Z", 1), ("2026-01-05T08:59:00.000Z", 0)])
def test_a_request_is_done_once_unless_its_caller_has_given_up(aws, asked_at, times):
    aws.files["_requests/asked.json"] = request(asked_at, action="restore")
    aws.minutes_until_it_ends(limit=2)
    assert aws.run_ids.count("asked") == times
