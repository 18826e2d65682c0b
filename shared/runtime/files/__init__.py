"""Turns source files into typed rows: storage, HTTP, raw copies, unpacking, formats and cell types."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    """In release 0.1.0, `runtime.files` was the module that is now `medallion_lake.filesystem`."""
    if name in ("Folder", "literal_pattern"):
        return getattr(import_module("medallion_lake.filesystem"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
