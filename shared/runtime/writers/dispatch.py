"""Chooses the writer for a dataset's write mode, and passes that writer its own part of the spec."""

from runtime.result import ResultFields, TableResult
from runtime.writers.history import write_history
from runtime.writers.plain import write_merge, write_overwrite
from runtime.writers.request import WriteRequest
from runtime.writers.stream_table import write_stream


def write_table(request: WriteRequest) -> tuple[TableResult, ResultFields]:
    """Writes the rows. Returns the table's result, and the fields to add to the job's result."""
    write = request.spec["write"]
    if write["mode"] == "history":
        return write_history(request)
    if write["mode"] == "stream":
        return write_stream(request, write), {}
    if write["mode"] == "merge":
        return write_merge(request, write), {}
    return write_overwrite(request), {}
