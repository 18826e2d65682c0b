"""Keeps a history's versions in memory for a test case, because each load of a Delta table takes seconds."""

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from local.cases.values import CaseRow, collect_rows, normalize
from medallion_lake.history.changes.rows import ChangeRows
from medallion_lake.history.grain import GRAINS
from medallion_lake.history.preview import HistoryPreview
from medallion_lake.history.schema import AUDIT_COLUMNS
from runtime.history_config import history_config
from runtime.spec import JobSpec, Run

PERIOD_COLUMNS = ("active_from", "active_to", "status")
"""The audit columns that an expected file may include."""


class InMemoryHistory:
    def __init__(self, spec: JobSpec) -> None:
        self.rows: list[CaseRow] = []
        self.schema = T.StructType()
        self._history = HistoryPreview(history_config(spec))
        grain = GRAINS[spec["grain"]]
        end_type = T.DateType() if grain.type == "date" else T.TimestampType()
        self.open_end = str(normalize(grain.truncate("9999-12-31T23:59:59.999"), end_type))

    def load_changes(self, changes: ChangeRows, run: Run) -> None:
        self._collect(self._history.apply_changes(changes, run.load_date))

    def load(self, rows: DataFrame, run: Run) -> None:
        self._collect(self._history.load_snapshot(rows, run.load_date))

    def _collect(self, versions: DataFrame) -> None:
        data_fields = [field for field in versions.schema if field.name not in AUDIT_COLUMNS]
        self.schema = T.StructType([*data_fields, *(versions.schema[name] for name in PERIOD_COLUMNS)])
        self.rows = [row for (row,) in collect_rows(versions)]
