from unittest.mock import Mock

import pytest

from medallion_lake.filesystem import Folder
from medallion_lake.session import with_settings


@pytest.fixture(params=["a disk", "another file system"])
def folder(request, spark, tmp_path):
    if request.param == "a disk":
        yield Folder(spark, f"{tmp_path}/[a] lake")
        return
    # Hadoop's viewfs takes the same branches as S3, and needs no server.
    with with_settings(spark, {"fs.viewfs.mounttable.test.link./data": tmp_path.as_uri()}):
        yield Folder(spark, "viewfs://test/data/[a] lake")


def test_files_are_written_listed_read_and_deleted(folder):
    assert (folder.names("*"), folder.read_json("a.json")) == ([], {})
    folder.write("a.json", '{"town": "Tromsø"}')
    folder.write("b, c\nd.txt", "text")
    assert (folder.names("[!.]*"), folder.names("*.csv")) == (["a.json", "b, c\nd.txt"], [])
    assert folder.read_json("a.json") == {"town": "Tromsø"}
    assert folder.read("b, c\nd.txt") == "text"
    folder.delete("a.json")
    assert folder.names("*.json") == []


def test_a_folder_is_deleted_by_its_own_name(folder, tmp_path):
    """An object store may not treat "a/." or "a/" as "a"."""
    folder.write("a.json", "{}")
    folder._fs = Mock(wraps=folder._fs)
    folder.delete()
    assert (str(folder._fs.delete.call_args.args[0]), list(tmp_path.iterdir())) == (folder.path, [])
