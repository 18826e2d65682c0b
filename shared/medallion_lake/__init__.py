"""Keeps SCD type 2 history in Delta tables. The history is correct in whatever order the loads arrive."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from medallion_lake.errors import LakeError
    from medallion_lake.history.config import HistoryConfig
    from medallion_lake.history.kinds import HistoryKind
    from medallion_lake.history.queries import get_changes_for_date, get_current_records, get_records_as_of
    from medallion_lake.history.results import BackfillResult, ImportResult, LoadResult
    from medallion_lake.history.table import HistoryTable
    from medallion_lake.temporal.temporal_versioning_delta import apply_temporal_versioning_delta

__all__ = [
    "BackfillResult",
    "HistoryConfig",
    "HistoryKind",
    "HistoryTable",
    "ImportResult",
    "LakeError",
    "LoadResult",
    "apply_temporal_versioning_delta",
    "get_changes_for_date",
    "get_current_records",
    "get_records_as_of",
]
_MODULES = {
    "BackfillResult": "history.results",
    "HistoryConfig": "history.config",
    "HistoryKind": "history.kinds",
    "HistoryTable": "history.table",
    "ImportResult": "history.results",
    "LakeError": "errors",
    "LoadResult": "history.results",
    "apply_temporal_versioning_delta": "temporal.temporal_versioning_delta",
    "get_changes_for_date": "history.queries",
    "get_current_records": "history.queries",
    "get_records_as_of": "history.queries",
}


def __getattr__(name: str) -> Any:
    """Imports a public name on first use, so that readers without Spark or Delta can import other modules."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
