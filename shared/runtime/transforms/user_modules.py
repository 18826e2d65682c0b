"""A project's python/ folder. It travels in the spec, and reaches the driver and the executors as one zip."""

import base64
import re
import sys
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path, PurePosixPath
from tempfile import mkdtemp
from uuid import uuid4
from zipfile import ZipFile

from pyspark import SparkContext

IN_ARCHIVE = re.compile(r"^.*/project-python-\w+\.zip/?")
"""The start of the path of such a module."""

_given: set[str] = set()


def make_importable(modules: dict[str, str], warn: Callable[[str], None]) -> None:
    # Locally the last dataset ran in this process, and on Glue each finds the modules unused.
    for name in [name for name in list(sys.modules) if name.partition(".")[0] in _given]:
        del sys.modules[name]
    # A module of the project's would take the place of the real one for the job's own code too.
    names = {_name_of(path) for path in modules if path.endswith(".py") and not path.startswith("__")}
    taken = {name for name in names - _given if name.isidentifier() and getattr(find_spec(name), "origin", None)}
    for name in sorted(taken):
        warn(f"python/{name} is left out, since Python or the job has a module of that name. Rename it.")
    if files := tuple(each for each in modules.items() if _name_of(each[0]) not in taken):
        SparkContext.getOrCreate().addPyFile(_archive(files))
        _given.update(names - taken)


def _name_of(path: str) -> str:
    """That of the top-level module or package."""
    return path.partition("/")[0].removesuffix(".py")


@cache
def _archive(files: tuple[tuple[str, str], ...]) -> str:
    """It outlives the call, since an executor fetches it with its first task."""
    path = Path(mkdtemp()) / f"project-python-{uuid4().hex}.zip"
    with ZipFile(path, "w") as archive:
        # A package without `__init__.py` is found by its folder's own entry.
        for folder in sorted({str(each) for name, _ in files for each in PurePosixPath(name).parents[:-1]}):
            archive.mkdir(folder)
        for name, content in files:
            archive.writestr(name, base64.b64decode(content))
    return str(path)
