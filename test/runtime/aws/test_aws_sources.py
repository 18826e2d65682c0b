"""Tests which errors from Secrets Manager and S3 mean that a secret or an object is absent."""

import boto3
import pytest
from botocore.stub import Stubber

from medallion_lake.errors import LakeError, Unavailable
from runtime.aws.secrets import read_secret
from runtime.fetch import FetchContext
from runtime.files.http_client import HttpClient
from runtime.files.raw_writer import RawFiles
from runtime.secrets import Secrets

pytestmark = pytest.mark.slow


def has_secret(name):
    secrets = Secrets({name: "UNUSED"}, read_secret)
    return FetchContext("", None, {}, RawFiles(None, HttpClient("", {}, secrets.value, str))).has_secret(name)


def test_only_a_secret_that_does_not_exist_is_absent(aws):
    client = boto3.client("secretsmanager")
    client.create_secret(Name="valid", SecretString="key")
    client.create_secret(Name="valueless")
    client.create_secret(Name="binary", SecretBinary=b"key")
    client.create_secret(Name="blank", SecretString=" ")
    client.create_secret(Name="deleted", SecretString="key")
    client.delete_secret(SecretId="deleted")
    assert (has_secret("valid"), has_secret("never-made")) == (True, False)
    for name, fix in {
        "valueless": "plain text",
        "binary": "not text",
        "blank": "blank",
        "deleted": "restore it",
    }.items():
        with pytest.raises(LakeError, match=f'"{name}" could not be read.*{fix}'):
            has_secret(name)


@pytest.mark.parametrize(
    ("code", "message", "fix"),
    [
        ("AccessDeniedException", "Not authorized, with an explicit deny", "explicit deny.*the secret's own policy"),
        ("AccessDeniedException", "Access to KMS is not allowed", "allow kms:Decrypt"),
        ("DecryptionFailure", "The key is disabled.", "Enable its KMS key"),
    ],
)
def test_a_denied_secret_fails_the_job(monkeypatch, code, message, fix):
    # moto enforces neither IAM nor a key's policy.
    client = boto3.client("secretsmanager")
    monkeypatch.setattr(boto3, "client", lambda _: client)
    with Stubber(client) as replies, pytest.raises(LakeError, match=fix):
        replies.add_client_error("get_secret_value", code, message)
        has_secret("umls/api-key")


@pytest.mark.parametrize("key", ["today.csv", "today/"])
def test_an_object_that_has_not_arrived_may_come_later(aws, tmp_path, key):
    boto3.client("s3").create_bucket(Bucket="late-partner")
    with pytest.raises(Unavailable, match=f"s3://late-partner/{key}"):
        RawFiles(tmp_path, HttpClient("", {}, str, str)).download(f"s3://late-partner/{key}")
