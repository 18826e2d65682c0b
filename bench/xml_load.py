"""
Measures Python's peak memory while XML is loaded to bronze.

Usage: `python -m bench.xml_load <job spec> <result file>`
"""

import datetime as dt
import json
import resource
import sys
from pathlib import Path
from tempfile import mkdtemp

from pyspark.sql import SparkSession

from runtime.actions.run import run_job
from runtime.spec import JobSpec, Run


def measure(spark: SparkSession, spec: JobSpec, megabytes: int) -> dict[str, float]:
    file = Path(mkdtemp(), "items.xml")
    rows = 0
    with file.open("w") as text:
        text.write('<items published="2026-01-01">\n')
        while text.tell() < megabytes * 1e6:
            cells = "".join(f"<field{n}>Made-up value {rows * n:020} of a record</field{n}>" for n in range(1, 7))
            text.write(f'<item code="{rows}">{cells}<tags><tag>a</tag><tag>b</tag></tags></item>\n')
            rows += 1
        text.write("</items>")
    result = run_job(spark, spec, Run(mkdtemp(), "run", dt.date.today(), str(file), progress=lambda text: None))
    assert result["rows"] == rows, result
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return {"megabytes": megabytes, "rows": rows, "seconds": result["seconds"], "peak": peak}


if __name__ == "__main__":
    session = SparkSession.builder.getOrCreate()
    Path(sys.argv[2]).write_text(json.dumps([measure(session, json.loads(sys.argv[1]), size) for size in (50, 1000)]))
