"""Makes a project's python/ folder importable. The job spec holds its files, and executors receive them as one zip."""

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
"""Matches the start of the path of a project's module."""

# Glue does not have the CLI's own package, and a job never imports it. A project may therefore use its name.
_CLI_PACKAGE = "local"

_project_modules: set[str] = set()


def make_importable(modules: dict[str, str], warn: Callable[[str], None]) -> None:
    """Puts the modules, which are given in Base64 by path, on the path of the driver and of the executors."""
    if any(path.startswith(f"{_CLI_PACKAGE}/") for path in modules) and f"{_CLI_PACKAGE}.py" not in modules:
        # Python prefers any package that has `__init__.py`, as the CLI's does, to a folder without one.
        modules = {f"{_CLI_PACKAGE}/__init__.py": ""} | modules
    names = {_top_level_name(path) for path in modules if path.endswith(".py") and not path.startswith("__")}
    # A project's module would replace a module of the same name for the job's own code too.
    reserved = {name for name in names - _project_modules - {_CLI_PACKAGE} if _is_importable(name)}
    for name in sorted(reserved):
        warn(f"python/{name} is left out, since Python or the job has a module of that name. Rename it.")
    _project_modules.update(names - reserved)

    # On Glue each job imports the modules afresh. Locally, an earlier job may have imported them in this process.
    for name in list(sys.modules):
        if name.partition(".")[0] in _project_modules:
            del sys.modules[name]
    files = tuple((path, content) for path, content in modules.items() if _top_level_name(path) not in reserved)
    if files:
        SparkContext.getOrCreate().addPyFile(_write_archive(files))


def _top_level_name(path: str) -> str:
    return path.partition("/")[0].removesuffix(".py")


def _is_importable(name: str) -> bool:
    return name.isidentifier() and bool(getattr(find_spec(name), "origin", None))


@cache
def _write_archive(files: tuple[tuple[str, str], ...]) -> str:
    """Returns the path of a new zip. It outlives the call, since an executor fetches it with its first task."""
    path = Path(mkdtemp()) / f"project-python-{uuid4().hex}.zip"
    with ZipFile(path, "w") as archive:
        # Python finds a package without `__init__.py` only if the zip has an entry for its folder.
        for folder in sorted({str(parent) for name, _ in files for parent in PurePosixPath(name).parents[:-1]}):
            archive.mkdir(folder)
        for name, content in files:
            archive.writestr(name, base64.b64decode(content))
    return str(path)
