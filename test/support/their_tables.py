"""Loads dated CSV files with another tool, and exports its tables: `their_tables.py <tool> <files> <folder>`."""

import csv
import json
import sys
from pathlib import Path

TYPED_COLUMNS = "CAST(code AS string) AS code, CAST(price AS decimal(10,2)) AS price, CAST(since AS date) AS since"
DBT_TABLES = {
    "ignore": "hard_deletes='ignore'",
    "invalidate": "hard_deletes='invalidate'",
    "new_record": """hard_deletes='new_record', dbt_valid_to_current="timestamp('9999-12-31')",
        snapshot_meta_column_names={'dbt_valid_from': 'began', 'dbt_valid_to': 'ended', 'dbt_is_deleted': 'gone'}""",
}


def stage_snapshots(snapshots):
    """Writes each snapshot to the table `default.snapshot`, and then yields Spark and the snapshot's date."""
    from pyspark.sql import SparkSession

    spark = SparkSession.builder.getOrCreate()
    for file in snapshots:
        rows = spark.read.csv(str(file), header=True).selectExpr(*TYPED_COLUMNS.split(", "))
        rows.write.format("delta").mode("overwrite").saveAsTable("default.snapshot")
        yield spark, file.stem


def dbt(snapshots, out):
    from dbt.cli.main import dbtRunner

    connection = {"type": "spark", "method": "session", "host": "unused", "schema": "default"}
    files = {
        "dbt_project.yml": json.dumps({"name": "a", "profile": "a", "flags": {"send_anonymous_usage_stats": False}}),
        "profiles.yml": json.dumps({"a": {"target": "local", "outputs": {"local": connection}}}),
        # This macro overrides dbt's clock, so that the loads are days apart.
        "macros/now.sql": "{% macro snapshot_get_time() %}timestamp('{{ var('day') }} 06:00:00'){% endmacro %}",
    }
    for name, settings in DBT_TABLES.items():
        strategy = "unique_key='code', strategy='check', check_cols=['price', 'since']"
        config = f"config({strategy}, file_format='delta', {settings})"
        files[f"snapshots/{name}.sql"] = (
            f"{{% snapshot {name} %}}{{{{ {config} }}}} SELECT * FROM default.snapshot {{% endsnapshot %}}"
        )
    write_files(files)
    for spark, day in stage_snapshots(snapshots):  # noqa: B007
        result = dbtRunner().invoke(["--quiet", "snapshot", "--profiles-dir", ".", "--vars", f"day: '{day}'"])
        assert result.success, result.exception
    spark.table("default.ignore").write.parquet(str(out / "ignore"))
    spark.table("default.invalidate").write.format("delta").save(str(out / "invalidate"))
    spark.table("default.new_record").write.csv(str(out / "new_record"), header=True)


def sqlmesh(snapshots, out):
    from sqlmesh import Context

    gateway = {"connection": {"type": "spark"}, "state_connection": {"type": "duckdb", "database": "state.duckdb"}}
    config = {
        "gateways": {"local": gateway},
        "model_defaults": {"dialect": "spark"},
        "disable_anonymized_analytics": True,
    }
    kind = "SCD_TYPE_2_BY_COLUMN (unique_key code, columns [price, since], invalidate_hard_deletes true)"
    model = f"MODEL (name a.history, table_format delta, cron '@daily', start '2025-12-31', kind {kind});"
    write_files(
        {
            "config.yaml": json.dumps(config),
            "models/history.sql": f"{model} SELECT {TYPED_COLUMNS} FROM `default`.`snapshot`",
        }
    )
    context = None
    for spark, day in stage_snapshots(snapshots):  # noqa: B007
        if context:
            assert context.run(execution_time=f"{day} 06:00:00", end=f"{day} 06:00:00", skip_janitor=True).is_success
        else:
            context = Context(paths=".")
            context.plan(auto_apply=True, no_prompts=True, execution_time=f"{day} 06:00:00")
    spark.table("a.history").write.format("delta").save(str(out / "history"))


def dlt(snapshots, out):
    import dlt
    import duckdb

    target = dlt.destinations.duckdb("a.duckdb")
    pipeline = dlt.pipeline("loads", pipelines_dir="dlt", destination=target, dataset_name="history")
    columns = {"price": {"data_type": "decimal"}, "since": {"data_type": "date"}}
    for file in snapshots:
        rows = [
            {name: text or None for name, text in row.items()} for row in csv.DictReader(file.read_text().splitlines())
        ]
        merge = {"disposition": "merge", "strategy": "scd2", "boundary_timestamp": f"{file.stem}T06:00:00+00:00"}
        pipeline.run(dlt.resource(rows, name="prices", write_disposition=merge, columns=columns))
    duckdb.connect("a.duckdb").table("history.prices").to_parquet(str(out / "history"))


def write_files(files):
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)


if __name__ == "__main__":
    tool, folder, exports = sys.argv[1:]
    {"dbt": dbt, "sqlmesh": sqlmesh, "dlt": dlt}[tool](sorted(Path(folder).iterdir()), Path(exports))
