"""Tests reading, writing and listing on S3, against moto."""

import random
from uuid import uuid4

import boto3
import pytest

from runtime.files import storage
from runtime.files.download import list_source_files
from runtime.files.storage import StorageError, list_s3_objects, stat_file, write_file

pytestmark = pytest.mark.slow


@pytest.fixture
def s3(moto, monkeypatch):
    # The proxy of the `aws` fixture does not forward DELETE, which aborts an upload.
    monkeypatch.setenv("AWS_ENDPOINT_URL", moto.direct_url)
    return boto3.client("s3")


@pytest.fixture
def bucket(s3):
    name = uuid4().hex
    s3.create_bucket(Bucket=name)
    return name


def test_an_object_can_be_read_from_any_offset(bucket):
    content = random.Random(1).randbytes(1 << 20)
    with write_file(f"s3://{bucket}/a", [content[:10], b"", content[10:]]).open() as stream:
        for offset in (900_000, 0, 200_000):
            stream.seek(offset)
            assert stream.read(300_000) == content[offset : offset + 300_000]


def test_a_read_fails_if_the_object_is_replaced(s3, bucket):
    s3.put_object(Bucket=bucket, Key="a", Body=b"1" * (1 << 20))
    with stat_file(f"s3://{bucket}/a").open() as stream:
        stream.read(1)
        s3.put_object(Bucket=bucket, Key="a", Body=b"2" * (1 << 20))
        with pytest.raises(StorageError) as raised:
            stream.read()
    assert raised.value.code == "PreconditionFailed"


def test_an_upload_whose_source_fails_leaves_no_object_and_no_parts(s3, bucket, monkeypatch):
    monkeypatch.setattr(storage, "_UPLOAD_PART_BYTES", 5 << 20)

    def failing_source():
        yield bytes(14 << 20)
        raise ConnectionError

    with pytest.raises(ConnectionError):
        write_file(f"s3://{bucket}/a", failing_source())
    assert list_s3_objects(bucket, "") == []
    assert "Uploads" not in s3.list_multipart_uploads(Bucket=bucket)


def test_a_listing_has_the_size_and_etag_of_each_object_under_the_prefix(s3, bucket):
    etag = s3.put_object(Bucket=bucket, Key="in/a", Body=b"abc")["ETag"]
    s3.put_object(Bucket=bucket, Key="other/b", Body=b"")
    assert [(item.key, item.size, item.etag) for item in list_s3_objects(bucket, "in/")] == [("in/a", 3, etag)]


def test_a_source_folder_omits_folder_markers(s3, bucket):
    for key in ("in/", "in/2026/", "in/2026_$folder$", "in/2026/a.csv"):
        s3.put_object(Bucket=bucket, Key=key, Body=b"")
    assert list_source_files(f"s3://{bucket}/in/") == {"2026/a.csv": f"s3://{bucket}/in/2026/a.csv"}


def test_an_error_has_the_code_that_s3_returned(bucket):
    with pytest.raises(StorageError) as raised:
        stat_file(f"s3://{bucket}/missing")
    assert raised.value.code == "404"
