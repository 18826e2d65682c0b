"""The names that a dataset's `fetch.py` imports."""

from medallion_lake.errors import LakeError, Unavailable
from runtime.sources.fetch_context import FetchContext

__all__ = ["FetchContext", "LakeError", "Unavailable"]
