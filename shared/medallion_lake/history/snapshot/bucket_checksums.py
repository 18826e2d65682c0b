"""
Finds the few rows that may have changed, without shuffling or MD5-hashing the others.

Keys fall into buckets, and each side's rows are folded into one count and one checksum a bucket. Stored keys are
unique, so where both agree, the snapshot has exactly the stored rows.
"""

import json
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import xor

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.history.schema import Layout
from medallion_lake.history.snapshot.checksum_cache import KnownSums
from medallion_lake.tables.columns import quoted
from medallion_lake.tables.row_text import value_text

_KEYS_PER_BUCKET = 16
# The buckets pass through the driver, so this bounds its memory.
_MAX_BUCKETS = 1 << 20
_SPREAD, _64_BITS = 0x9E3779B97F4A7C15, (1 << 64) - 1


@dataclass(frozen=True)
class Buckets:
    rows: list[int]
    checksums: list[int]

    @cached_property
    def sums(self) -> list[int]:
        """Both in one number. Equal rows cancel in a checksum, and show in the count."""
        return [
            (checksum + rows * _SPREAD) & _64_BITS for rows, checksum in zip(self.rows, self.checksums, strict=True)
        ]


@dataclass(frozen=True)
class Sieve:
    given: Buckets
    is_suspect: Column
    """Whether a row's key is in a bucket that differs."""
    cleared: int
    """The snapshot's rows in the other buckets."""
    suspects: tuple[int, int]
    """Its rows in those that differ, and their checksum."""


def _bucket_count(expected_keys: int) -> int:
    """It is part of the code that Spark generates. A power of two seldom changes, so compiled code is reused."""
    return min(1 << max((expected_keys // _KEYS_PER_BUCKET).bit_length(), 10), _MAX_BUCKETS)


def fingerprint(layout: Layout) -> str:
    """Spark's hashes skip NULLs and refuse maps, hence the flags, and the text of nested values."""
    values = [
        quoted(it.name) if isinstance(it.dataType, T.AtomicType) else value_text(quoted(it.name), it.dataType)
        for it in layout.schema
    ]
    return f"xxhash64({', '.join(values + [f'{quoted(name)} IS NULL' for name in layout.schema.names])})"


def fold(frame: DataFrame, layout: Layout, size: int) -> Buckets:
    prints = frame.selectExpr(f"{_bucket(layout, size)} AS bucket", f"{fingerprint(layout)} AS print")
    folded = prints.groupBy("bucket").agg(
        F.expr("concat_ws(',', string(bucket), string(count(*)), string(bit_xor(print))) AS text")
    )
    # As one text, where Python would take seconds over a row for each.
    numbers = iter(json.loads(folded.selectExpr("'[' || concat_ws(',', collect_list(text)) || ']'").collect()[0][0]))
    rows, checksums = [0] * size, [0] * size
    for bucket, count, checksum in zip(numbers, numbers, numbers, strict=True):
        rows[bucket], checksums[bucket] = count, checksum
    return Buckets(rows, checksums)


def sift(
    snapshot: DataFrame, in_force: DataFrame, layout: Layout, expected_keys: int, known: KnownSums | None
) -> Sieve:
    size = _bucket_count(expected_keys)
    given = fold(snapshot, layout, size)
    stored_sums = (known and known.of(size)) or fold(in_force, layout, size).sums
    differing = [place for place, (a, b) in enumerate(zip(given.sums, stored_sums, strict=True)) if a != b]
    # Seven flags a byte, so that `ascii` can read it.
    flags, bucket = bytearray(size // 7 + 1), _bucket(layout, size)
    for place in differing:
        flags[place // 7] |= 1 << place % 7
    test = f"bit_get(ascii(string(substr(X'{flags.hex()}', int({bucket} DIV 7) + 1, 1))), {bucket} % 7) = 1"
    rows = sum(given.rows[place] for place in differing)
    checksum = reduce(xor, (given.checksums[place] for place in differing), 0)
    return Sieve(given, F.expr(test if differing else "false"), sum(given.rows) - rows, (rows, checksum))


def _bucket(layout: Layout, size: int) -> str:
    return f"int(xxhash64({', '.join(quoted(field.name) for field in layout.key)}) & {size - 1})"
