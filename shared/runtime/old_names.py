"""Keeps the module names of earlier releases importable after their modules have moved."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# Two more old names are real files: `runtime.files`, and `runtime.temporal.temporal_versioning_delta`.
MOVED = {
    "runtime.errors": "medallion_lake.errors",
    "runtime.jobs": "runtime.actions",
    "runtime.jobs.run": "runtime.actions.run",
    "runtime.session": "medallion_lake.session",
    "runtime.tables": "medallion_lake.tables",
    "runtime.tables.columns": "medallion_lake.tables.columns",
    "runtime.tables.description": "medallion_lake.tables.description",
    "runtime.tables.entries": "medallion_lake.tables.load_log_entries",
    "runtime.tables.gold": "medallion_lake.tables.gold",
    "runtime.tables.layout": "medallion_lake.tables.layout",
    "runtime.tables.load_record": "medallion_lake.tables.load_log",
    "runtime.tables.parts": "medallion_lake.tables.parts",
    "runtime.tables.personal": "medallion_lake.tables.pii",
    "runtime.tables.plain": "medallion_lake.tables.plain",
    "runtime.tables.row_text": "medallion_lake.tables.row_text",
    "runtime.tables.shelf": "medallion_lake.tables.load_log_files",
    "runtime.tables.widening": "medallion_lake.tables.type_widening",
    "runtime.tables.writer": "medallion_lake.tables.writer",
    "runtime.temporal.diff": "medallion_lake.history.snapshot.diff",
    "runtime.temporal.edits": "medallion_lake.history.edits",
    "runtime.temporal.explain": "medallion_lake.history.snapshot.explain",
    "runtime.temporal.fitting": "medallion_lake.history.schema_evolution",
    "runtime.temporal.grain": "medallion_lake.history.grain",
    "runtime.temporal.guards": "medallion_lake.history.snapshot.guards",
    "runtime.temporal.hollow": "medallion_lake.history.migrations",
    "runtime.temporal.invariants": "medallion_lake.history.invariants",
    "runtime.temporal.known_sums": "medallion_lake.history.snapshot.checksum_cache",
    "runtime.temporal.marks": "medallion_lake.history.column_flags",
    "runtime.temporal.period": "medallion_lake.history.period",
    "runtime.temporal.queries": "medallion_lake.history.queries",
    "runtime.temporal.renames": "medallion_lake.history.renames",
    "runtime.temporal.runs": "medallion_lake.history.backfill.intervals",
    "runtime.temporal.schema": "medallion_lake.history.schema",
    "runtime.temporal.sieve": "medallion_lake.history.snapshot.bucket_checksums",
    "runtime.temporal.splice": "medallion_lake.history.backfill.merge_intervals",
    "runtime.temporal.steps": "medallion_lake.history.edits_from_states",
    "runtime.temporal.store": "medallion_lake.history.write_edits",
}


class _Aliases(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name in MOVED:
            return ModuleSpec(name, self)
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    sys.meta_path.insert(0, _Aliases())
