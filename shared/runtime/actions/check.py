"""`lake check`: is each table sound, and can Athena read it?"""

from dataclasses import replace

from delta import DeltaTable
from pyspark.sql import SparkSession

from medallion_lake.errors import LakeError
from medallion_lake.history import migrations
from medallion_lake.history.invariants import fault_words, faults
from medallion_lake.history.kinds import Operation, refusal
from medallion_lake.history.schema import layout_of
from medallion_lake.history.snapshot.guards import require_same_key
from medallion_lake.tables.layout import PAGES
from medallion_lake.tables.load_log import LoadRecord
from medallion_lake.tables.side_files import require_side_files
from runtime.actions.loaded_tables import loaded_tables
from runtime.actions.rewrite import flaw_of, flaw_words, key_of
from runtime.result import Facts, TableResult
from runtime.spec import JobSpec, Run
from runtime.writers.history import history_table

# Of the reader features that Delta 3.3 can open, Athena has only column mapping, deletion vectors and timestampNtz.
_BEYOND_ATHENA = ("v2Checkpoint", "typeWidening", "variantType", "vacuumProtocolCheck")
# By default, Parquet begins no second page before this.
_ROWS_OF_ANY_PAGE = 100


def check(spark: SparkSession, spec: JobSpec, run: Run) -> Facts:
    tables, lines = [], []
    for each in loaded_tables(spark, spec, run):
        name, path = each["name"], each["path"]
        run.progress(f"checking {name}")
        record, table = LoadRecord(spark, path), DeltaTable.forPath(spark, path)
        record.log.require_whole()
        features = [it for it in table.detail().collect()[0]["tableFeatures"] if it.startswith(_BEYOND_ATHENA)]
        lines += [
            f"{name} has the feature {it}, which Athena cannot read. Drop it with ALTER TABLE." for it in features
        ]
        if flaw := flaw_of(spark, spec, path):
            is_harmless = flaw == PAGES and table.toDF().count() <= _ROWS_OF_ANY_PAGE
            (run.warnings if is_harmless else lines).append(flaw_words(spec, name, flaw))
        found = []
        if spec["write"]["mode"] == "history":
            _require_history(spark, spec, run, record)
            layout = layout_of(table, key_of(spec, record.last))
            found = faults(table.toDF(), replace(layout, personal=spec["masked_columns"]))
        elif not record.last:
            lines.append(
                f"{name} has lost its record of loads, or that record is older than the table. Put its _loads folder "
                "back from the newest backup, or load it again."
            )
        try:
            if record.last:
                require_side_files(spark, path, record.last, read_rows=True)
        except LakeError as error:
            lines.append(str(error))
        lines += map(fault_words, found)
        if any(it["rule"] == migrations.RULE for it in found):
            lines.append(f"Make those structs NULL again with: lake maintain {spec['id']} --force")
        if any(it["rule"] != migrations.RULE for it in found):
            lines.append(f"Find the commit with lake history {spec['id']}, and go back with lake restore.")
        tables.append(
            TableResult(name=name, version=record.version, faults=found, unreadable_features=features, flaw=flaw)
        )
    return Facts(tables=tables, status="failed", reason="\n  ".join(lines)) if lines else Facts(tables=tables)


def _require_history(spark: SparkSession, spec: JobSpec, run: Run, record: LoadRecord) -> None:
    """Refuses a table that is no history, or not one with the key of the config."""
    history = history_table(spark, spec, run)
    # This operation is refused only for a plain table, or one whose load log is lost.
    if reason := refusal(history.kind, Operation.REBUILD_FROM_SNAPSHOTS, history.path):
        raise LakeError(reason)
    assert record.table and record.last and record.last.business_key
    config = replace(history.config, business_key=list(map(history.config.renames.last, history.config.business_key)))
    require_same_key(record.last.business_key, record.table.toDF().columns, config, history.path)
