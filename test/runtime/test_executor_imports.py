"""On Glue, the `delta` module is in a jar that executors may lack, so the code they unpickle must not import it."""

import ast
import inspect
import subprocess
import sys
from importlib import import_module
from pathlib import Path

SHARED = Path(__file__).parents[2] / "shared"
# Spark's methods that send a Python function to the executors, and `Executors.map`.
SENDERS = {
    *("udf", "pandas_udf", "udtf", "mapInArrow", "mapInPandas", "applyInPandas"),
    *("map", "flatMap", "mapPartitions", "mapPartitionsWithIndex", "foreach", "foreachPartition"),
}
# These modules' objects reach the executors as data: file splits, and the context that a transform's UDF may capture.
PICKLED_VALUES = {"runtime.files.staging.splits", "runtime.files.workbook.sheets", "runtime.transforms.parameters"}


def sent_functions(path):
    """Yields the expression of each function that the file sends to executors."""
    for call in ast.walk(ast.parse(path.read_text())):
        is_method = isinstance(call, ast.Call) and isinstance(call.func, ast.Attribute) and call.args
        if is_method and call.func.attr in SENDERS and ast.unparse(call.func.value) != "pool":
            yield call.args[0]


def executor_modules():
    """Returns the modules that define the global names which those functions use."""
    module_names = set()
    for path in [*SHARED.glob("runtime/**/*.py"), *SHARED.glob("medallion_lake/**/*.py")]:
        for function in sent_functions(path):
            sender = import_module(".".join(path.relative_to(SHARED).with_suffix("").parts))
            names = [node.id for node in ast.walk(function) if isinstance(node, ast.Name)]
            modules = (inspect.getmodule(vars(sender)[name]) for name in names if name in vars(sender))
            module_names |= {module.__name__ for module in modules if module}
    return module_names


def test_no_code_that_executors_run_imports_delta():
    modules = executor_modules()
    assert {"runtime.sources.kafka.message_validation", "runtime.files.staging.executors"} <= modules
    imports = "; ".join(f"import {name}" for name in sorted(modules | PICKLED_VALUES))
    script = f"import sys; sys.modules['delta'] = None; {imports}"
    process = subprocess.run([sys.executable, "-c", script], cwd=SHARED, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
