"""Implements `lake check`, which verifies that each table is consistent and that Athena can read it."""

from dataclasses import replace

from delta import DeltaTable
from pyspark.sql import SparkSession

from medallion_lake.errors import LakeError
from medallion_lake.history import migrations
from medallion_lake.history.invariants import describe_violation, find_violations
from medallion_lake.history.kinds import Operation, refusal_reason
from medallion_lake.history.schema import read_history_schema
from medallion_lake.history.snapshot.guards import require_same_key
from medallion_lake.tables.layout import MULTIPLE_PAGES
from medallion_lake.tables.load_log import LoadLog
from medallion_lake.tables.side_files import require_side_files
from runtime.actions.loaded_tables import loaded_tables
from runtime.actions.rewrite import describe_layout_issue, key_columns_of, read_layout_issue
from runtime.result import ResultFields, TableResult
from runtime.spec import JobSpec, Run
from runtime.writers.history import history_table

# Among the reader features of Delta 3.3, Athena supports only column mapping, deletion vectors and timestampNtz.
_UNSUPPORTED_BY_ATHENA = ("v2Checkpoint", "typeWidening", "variantType", "vacuumProtocolCheck")
# By default, Parquet never starts a second page before this many rows.
_MIN_ROWS_PER_PAGE = 100


def check(spark: SparkSession, spec: JobSpec, run: Run) -> ResultFields:
    tables = []
    problems = []
    for table_spec in loaded_tables(spark, spec, run):
        name, path = table_spec["name"], table_spec["path"]
        run.progress(f"checking {name}")
        load_log = LoadLog(spark, path)
        table = DeltaTable.forPath(spark, path)
        load_log.delta_log.require_intact()
        features = [
            feature
            for feature in table.detail().collect()[0]["tableFeatures"]
            if feature.startswith(_UNSUPPORTED_BY_ATHENA)
        ]
        problems += [
            f"{name} has the feature {feature}, which Athena cannot read. Drop it with ALTER TABLE."
            for feature in features
        ]
        if layout_issue := read_layout_issue(spark, spec, path):
            is_harmless = layout_issue == MULTIPLE_PAGES and table.toDF().count() <= _MIN_ROWS_PER_PAGE
            messages = run.warnings if is_harmless else problems
            messages.append(describe_layout_issue(spec, name, layout_issue))
        violations = []
        if spec["write"]["mode"] == "history":
            _require_history(spark, spec, run, load_log)
            layout = read_history_schema(table, key_columns_of(spec, load_log.last))
            violations = find_violations(table.toDF(), replace(layout, pii_columns=spec["masked_columns"]))
        elif not load_log.last:
            problems.append(
                f"{name} has lost its load log, or the load log is older than the table. Put its _loads folder "
                "back from the newest backup, or load it again."
            )
        try:
            if load_log.last:
                require_side_files(spark, path, load_log.last, read_rows=True)
        except LakeError as error:
            problems.append(str(error))
        problems += map(describe_violation, violations)
        if any(violation["rule"] == migrations.NULL_STRUCT_RULE for violation in violations):
            problems.append(f"Make those structs NULL again with: lake maintain {spec['id']} --force")
        if any(violation["rule"] != migrations.NULL_STRUCT_RULE for violation in violations):
            problems.append(f"Find the commit with lake history {spec['id']}, and go back with lake restore.")
        tables.append(
            TableResult(
                name=name, version=load_log.version, faults=violations, unreadable_features=features, flaw=layout_issue
            )
        )
    if problems:
        return ResultFields(tables=tables, status="failed", reason="\n  ".join(problems))
    return ResultFields(tables=tables)


def _require_history(spark: SparkSession, spec: JobSpec, run: Run, load_log: LoadLog) -> None:
    """Raises if the table is not a history, or if its business key differs from the config."""
    history = history_table(spark, spec, run)
    # This operation is refused only for a plain table, or one whose load log is lost.
    if reason := refusal_reason(history.kind, Operation.REBUILD_FROM_SNAPSHOTS, history.path):
        raise LakeError(reason)
    assert load_log.table and load_log.last and load_log.last.business_key
    config = replace(
        history.config, business_key=list(map(history.config.renames.latest_name, history.config.business_key))
    )
    require_same_key(load_log.last.business_key, load_log.table.toDF().columns, config, history.path)
