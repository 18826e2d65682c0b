"""A history's versions in a case. They stay in memory, since each load of a Delta table takes seconds."""

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from local.cases.values import Row, normal, rows_of
from medallion_lake.history.changes.rows import ChangeRows
from medallion_lake.history.grain import GRAINS
from medallion_lake.history.preview import HistoryPreview
from medallion_lake.history.schema import AUDIT_COLUMNS
from runtime.history_config import history_config
from runtime.spec import JobSpec, Run

PERIOD = ("active_from", "active_to", "status")
"""The audit columns that a case may expect."""


class Versions:
    def __init__(self, spec: JobSpec) -> None:
        self.rows: list[Row] = []
        self.schema = T.StructType()
        self._history, grain = HistoryPreview(history_config(spec)), GRAINS[spec["grain"]]
        end_type = T.DateType() if grain.type == "date" else T.TimestampType()
        self.open_end = str(normal(grain.of("9999-12-31T23:59:59.999"), end_type))

    def load_changes(self, changes: ChangeRows, run: Run) -> None:
        self._show(self._history.apply_changes(changes, run.at))

    def load(self, rows: DataFrame, run: Run) -> None:
        self._show(self._history.load_snapshot(rows, run.at))

    def _show(self, versions: DataFrame) -> None:
        own = [field for field in versions.schema if field.name not in AUDIT_COLUMNS]
        self.schema = T.StructType([*own, *(versions.schema[name] for name in PERIOD)])
        self.rows = [row for (row,) in rows_of(versions)]
