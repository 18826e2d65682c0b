import importlib
import pkgutil
import subprocess
import sys

import medallion_lake


def test_the_old_names_lead_to_the_same_things():
    for module in pkgutil.walk_packages(medallion_lake.__path__, "medallion_lake."):
        if module.name.startswith(("medallion_lake.changes", "medallion_lake.history", "medallion_lake.dates")):
            continue  # These never had another name.
        new, old = (
            importlib.import_module(module.name.replace("medallion_lake", it)) for it in ("medallion_lake", "runtime")
        )
        if module.name.endswith("temporal_versioning_delta"):
            assert [getattr(old, name) for name in new.__all__] == [getattr(medallion_lake, it) for it in new.__all__]
        elif module.name != "medallion_lake.temporal":
            assert old is new


def test_the_library_works_beside_somebody_elses_runtime(tmp_path):
    (tmp_path / "runtime.py").write_text("raise SystemExit('theirs was imported')")
    subprocess.run([sys.executable, "-c", "from medallion_lake import *"], cwd=tmp_path, check=True)
