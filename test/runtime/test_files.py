import pytest

from runtime.files import Folder
from runtime.session import with_settings


@pytest.fixture(params=["a disk", "another file system"])
def folder(request, spark, tmp_path):
    if request.param == "a disk":
        yield Folder(spark, f"{tmp_path}/[a] lake")
        return
    # Hadoop's viewfs takes the same branches as S3, and needs no server.
    with with_settings(spark, {"fs.viewfs.mounttable.test.link./data": tmp_path.as_uri()}):
        yield Folder(spark, "viewfs://test/data/[a] lake")


def test_files_are_written_listed_read_copied_and_deleted(folder, tmp_path):
    assert (folder.names("*"), folder.read_json("a.json")) == ([], {})
    folder.write("a.json", '{"town": "Tromsø"}')
    (tmp_path / "given").write_text("text")
    folder.copy_in(tmp_path / "given", "b, c\nd.txt")
    assert (folder.names("[!.]*"), folder.names("*.csv")) == (["a.json", "b, c\nd.txt"], [])
    assert folder.read_json("a.json") == {"town": "Tromsø"}
    folder.copy_out("b, c\nd.txt", tmp_path / "taken")
    assert (tmp_path / "taken").read_text() == "text"
    folder.delete("a.json")
    assert folder.names("*.json") == []
