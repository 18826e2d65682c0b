"""Reads Parquet, whose cells already have types. A record's line number is its row number in the file."""

import errno
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryFile
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from medallion_lake.errors import LakeError
from runtime.files.formats.reader import CellBatch, LineRange, ReadContext, origin_table
from runtime.files.headers import unique_header_names
from runtime.files.unpack import Member

_BATCH_ROWS = 32_768


def read_parquet(context: ReadContext) -> Iterator[CellBatch]:
    part = context.part
    line = part.line
    earlier_groups = 0
    with _corruption_errors(context.member):
        for number, file in enumerate(_open_files(context.member)):
            if not number:
                yield _to_batch(file.schema_arrow.empty_table(), 1)
            for group in range(max(part.start - earlier_groups, 0), file.num_row_groups):
                if line == part.end:
                    return
                for rows in file.iter_batches(_BATCH_ROWS, [group], use_threads=False):
                    yield _to_batch(pa.table(rows), line)
                    line += len(rows)
            earlier_groups += file.num_row_groups


def parquet_parts(member: Member, count: int) -> list[LineRange]:
    """Splits the file into at most `count` ranges of whole row groups."""
    with _corruption_errors(member):
        sizes = [
            file.metadata.row_group(n).num_rows for file in _open_files(member) for n in range(file.num_row_groups)
        ]
    parts = [LineRange()]
    line = 1
    rows_per_part = sum(sizes) / count
    for group, size in enumerate(sizes):
        if size and line > parts[-1].line and line + size / 2 > rows_per_part * len(parts) + 1:
            parts[-1].end = line
            parts.append(LineRange(group, line))
        line += size
    return parts


def _open_files(member: Member) -> Iterator[pq.ParquetFile]:
    for stored in member.files or [None]:
        with stored.open() if stored else _temporary_copy(member) as stream:
            # Do not set buffer_size: Arrow 17 then overruns its buffer and returns wrong cells (apache/arrow GH-48311).
            # The INT96 timestamps of Spark and Hive are read in microseconds, because nanoseconds overflow outside the
            # years 1678 to 2262.
            yield pq.ParquetFile(stream, coerce_int96_timestamp_unit="us")


@contextmanager
def _temporary_copy(member: Member) -> Iterator[IO[bytes]]:
    """Copies the member to a temporary file, because Parquet needs random access and a packed stream seeks slowly."""
    with TemporaryFile() as copy:
        with member.open() as stream:
            shutil.copyfileobj(stream, copy)
        yield copy


@contextmanager
def _corruption_errors(member: Member) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        # Arrow's own errors have no errno. A system error, such as a full disk, does not mean that the file is damaged.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        raise LakeError(f"{member.name} is damaged or cut off ({error}). Fetch it again.") from None


def _to_batch(rows: pa.Table, line: int) -> CellBatch:
    cells = pa.table([_normalize_type(column) for column in rows.columns], unique_header_names(rows.column_names))
    origin = origin_table(np.arange(line, line + len(rows)))
    return CellBatch(cells, origin, frozenset(field.name for field in cells.schema if field.type != pa.string()))


def _normalize_type(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Casts away the type variants, such as dictionary and large_string, that only describe how values are stored."""
    if pa.types.is_dictionary(cells.type):
        return _normalize_type(cells.cast(cells.type.value_type))
    if pa.types.is_large_binary(cells.type) or pa.types.is_fixed_size_binary(cells.type):
        return cells.cast(pa.binary())
    return cells.cast(pa.string()) if cells.type in (pa.large_string(), pa.null()) else cells
