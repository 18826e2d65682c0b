import importlib
import subprocess
import sys

import pytest

import medallion_lake
from lake_project import CHECKOUT
from released import FORMAT_1
from runtime.old_names import MOVED


@pytest.mark.parametrize("old", MOVED)
def test_an_old_name_imports_the_moved_module(old):
    assert importlib.import_module(old) is importlib.import_module(MOVED[old])


def test_every_library_module_of_the_first_release_can_be_imported():
    folders = ["shared/runtime/tables", "shared/runtime/temporal"]
    files = subprocess.check_output(
        ["git", "ls-tree", "-r", "--name-only", FORMAT_1, *folders], cwd=CHECKOUT, text=True
    )
    names = [file.removeprefix("shared/").removesuffix(".py").removesuffix("/__init__") for file in files.split()]
    assert len(names) == 20
    for name in names:
        importlib.import_module(name.replace("/", "."))


@pytest.mark.parametrize(
    "statement",
    [
        "from medallion_lake.session import start_spark, with_settings",
        "from medallion_lake.tables.layout import one_page",
        "from runtime.errors import LakeError",
        "from runtime.fetch import FetchContext, LakeError, Unavailable",
        "from runtime.files import Folder, literal_pattern",
        "from runtime.jobs.run import run_job",
        "from runtime.session import start_spark",
        "from runtime.tables.layout import one_page",
        "from runtime.temporal.queries import get_records_as_of",
        "from runtime.transform import Context, LakeError",
    ],
)
def test_a_released_import_still_works(statement):
    imported = {}
    exec(statement, {}, imported)
    assert imported and all(map(callable, imported.values()))


def test_the_first_public_module_exports_the_library():
    old = importlib.import_module("runtime.temporal.temporal_versioning_delta")
    new = importlib.import_module("medallion_lake.temporal.temporal_versioning_delta")
    assert [getattr(old, name) for name in new.__all__] == [getattr(medallion_lake, name) for name in new.__all__]


def test_the_library_works_beside_another_package_named_runtime(tmp_path):
    (tmp_path / "runtime.py").write_text("raise SystemExit('theirs was imported')")
    subprocess.run([sys.executable, "-c", "from medallion_lake import *"], cwd=tmp_path, check=True)
