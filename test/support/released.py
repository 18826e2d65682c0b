"""Checks out earlier releases from git, so that tests can use the tables that those releases really write."""

import importlib
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import fields
from unittest.mock import patch

from lake_project import CHECKOUT, LakeProject

FORMAT_1, FORMAT_2 = "fbb5465", "71ea101"


def check_out(folder, commit):
    archive = subprocess.run(["git", "archive", commit], cwd=CHECKOUT, check=True, capture_output=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    (folder / "node_modules").symlink_to(CHECKOUT / "node_modules")
    options = "--bundle --platform=node --main-fields=module,main --external:@aws-sdk/* --log-level=error"
    bundle = ["node_modules/.bin/esbuild", "bin/lake.ts", "--outdir=dist", *options.split()]
    subprocess.run([*bundle, "--external:@observablehq/plot", "--external:linkedom"], cwd=folder, check=True)
    return folder


@contextmanager
def _import_from(checkout):
    """Imports from the checkout, without the current release's aliases for old module names."""

    def modules():
        return [name for name in sys.modules if name.split(".")[0] in ("runtime", "medallion_lake", "laptop", "local")]

    finders = [finder for finder in sys.meta_path if type(finder).__module__ != "runtime.old_names"]
    current_modules = {name: sys.modules.pop(name) for name in modules()}
    try:
        with (
            patch.object(sys, "path", [str(checkout / "shared"), *sys.path]),
            patch.object(sys, "meta_path", finders),
        ):
            yield
    finally:
        for name in modules():
            del sys.modules[name]
        sys.modules.update(current_modules)


class ReleasedProject(LakeProject):
    """Runs an earlier release's CLI and jobs on the same project and warehouse."""

    def __init__(self, checkout, project):
        super().__init__(project.spark, project.folder, project.warehouse)
        self.checkout = checkout

    def run_job(self, spec, run):
        # Spark's Python workers must import the released code too.
        workers = patch.dict(self.spark.sparkContext.environment, PYTHONPATH=str(self.checkout / "shared"))
        with _import_from(self.checkout), workers:
            released_run_class = importlib.import_module("runtime.spec").Run
            released_run = released_run_class(
                **{key.name: getattr(run, key.name) for key in fields(released_run_class)}
            )
            return importlib.import_module("runtime.jobs.run").run_job(self.spark, spec, released_run)

    def answer(self, command, **request):
        with _import_from(self.checkout):
            return importlib.import_module("laptop.operate.__main__").answer(command, **request)
