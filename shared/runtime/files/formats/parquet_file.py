"""Parquet, whose cells arrive typed. A record's line is its number in the file."""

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
from runtime.files.formats.reader import Batch, Part, Reading, parsed_at
from runtime.files.headers import distinct_titles
from runtime.files.unpack import Member

_BATCH_ROWS = 32_768


def read_parquet(reading: Reading) -> Iterator[Batch]:
    part, line, passed = reading.part, reading.part.line, 0
    with _damage(reading.member):
        for number, file in enumerate(_files(reading.member)):
            if not number:
                yield _batch(file.schema_arrow.empty_table(), 1)
            for group in range(max(part.start - passed, 0), file.num_row_groups):
                if line == part.end:
                    return
                for rows in file.iter_batches(_BATCH_ROWS, [group], use_threads=False):
                    yield _batch(pa.table(rows), line)
                    line += len(rows)
            passed += file.num_row_groups


def parquet_parts(member: Member, count: int) -> list[Part]:
    """At most so many, of whole row groups."""
    with _damage(member):
        sizes = [file.metadata.row_group(n).num_rows for file in _files(member) for n in range(file.num_row_groups)]
    parts, line, share = [Part()], 1, sum(sizes) / count
    for group, size in enumerate(sizes):
        if size and line > parts[-1].line and line + size / 2 > share * len(parts) + 1:
            parts[-1].end = line
            parts.append(Part(group, line))
        line += size
    return parts


def _files(member: Member) -> Iterator[pq.ParquetFile]:
    for stored in member.files or [None]:
        with stored.open() if stored else _copy_of(member) as stream:
            # No buffer_size: with one, Arrow 17 overruns its buffer and gives wrong cells (apache/arrow GH-48311).
            # In nanoseconds, Spark's and Hive's old timestamps overflow outside the years 1678 to 2262.
            yield pq.ParquetFile(stream, coerce_int96_timestamp_unit="us")


@contextmanager
def _copy_of(member: Member) -> Iterator[IO[bytes]]:
    """Reading jumps about, which a packed stream does badly."""
    with TemporaryFile() as copy:
        with member.open() as stream:
            shutil.copyfileobj(stream, copy)
        yield copy


@contextmanager
def _damage(member: Member) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        # Arrow's own have no number. A full disk is not the file's fault.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        raise LakeError(f"{member.name} is damaged or cut off ({error}). Fetch it again.") from None


def _batch(rows: pa.Table, line: int) -> Batch:
    cells = pa.table([_plain(column) for column in rows.columns], distinct_titles(rows.column_names))
    origin = parsed_at(np.arange(line, line + len(rows)))
    return Batch(cells, origin, frozenset(field.name for field in cells.schema if field.type != pa.string()))


def _plain(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Without the variants that only say how a writer held the values."""
    if pa.types.is_dictionary(cells.type):
        return _plain(cells.cast(cells.type.value_type))
    if pa.types.is_large_binary(cells.type) or pa.types.is_fixed_size_binary(cells.type):
        return cells.cast(pa.binary())
    return cells.cast(pa.string()) if cells.type in (pa.large_string(), pa.null()) else cells
