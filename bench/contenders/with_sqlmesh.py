"""A SQLMesh model of the kind SCD_TYPE_2_BY_COLUMN, run in this process."""

import datetime as dt
import json
from functools import cache

from pyspark.sql import DataFrame
from sqlmesh import Context

from bench.contenders import Bench
from bench.snapshots import KEY, VALUES


@cache
def _context(bench: Bench) -> Context:
    state = {"type": "duckdb", "database": str(bench.scratch / "state.duckdb")}
    gateway = {"connection": {"type": "spark"}, "state_connection": state}
    config = {
        "gateways": {"local": gateway},
        "model_defaults": {"dialect": "spark"},
        "disable_anonymized_analytics": True,
    }
    (bench.scratch / "config.yaml").write_text(json.dumps(config))
    (bench.scratch / "models").mkdir(exist_ok=True)
    (bench.scratch / "models/history.sql").write_text(f"""
        MODEL (
            name bench.history, table_format delta, cron '@daily',
            start '{dt.date.fromisoformat(bench.first_date) - dt.timedelta(days=1)}',
            kind SCD_TYPE_2_BY_COLUMN (unique_key {KEY}, columns [{", ".join(VALUES)}], invalidate_hard_deletes true)
        );
        SELECT {", ".join(f"CAST({name} AS string) AS {name}" for name in [KEY, *VALUES])} FROM `default`.`snapshot`""")
    return Context(paths=bench.scratch)


def load(bench: Bench, date: str) -> None:
    moment = f"{date} 12:00:00"
    if date == bench.first_date:
        _context(bench).plan(auto_apply=True, no_prompts=True, execution_time=moment)
    elif not _context(bench).run(execution_time=moment, end=moment, skip_janitor=True).is_success:
        raise RuntimeError("SQLMesh ran nothing")


def history(bench: Bench) -> DataFrame:
    return bench.spark.sql("SELECT *, valid_from AS since, valid_to IS NULL AS open FROM bench.history")
