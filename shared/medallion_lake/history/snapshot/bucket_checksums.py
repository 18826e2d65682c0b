"""
Finds the candidates, which are the few rows that may have changed, without shuffling or MD5-hashing the other rows.

Keys are hashed into buckets. The snapshot and the stored rows are each reduced to one row count and one checksum for
each bucket. Stored keys are unique, so a bucket whose count and checksum both match has the same rows on both sides.
"""

import json
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import xor

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.history.schema import HistorySchema
from medallion_lake.history.snapshot.checksum_cache import ChecksumCache
from medallion_lake.tables.columns import quote_name
from medallion_lake.tables.row_text import value_text

_KEYS_PER_BUCKET = 16
# The buckets pass through the driver, so this limit bounds the driver's memory use.
_MAX_BUCKETS = 1 << 20
_ROW_COUNT_MULTIPLIER = 0x9E3779B97F4A7C15
_MASK_64_BITS = (1 << 64) - 1


@dataclass(frozen=True)
class BucketChecksums:
    """The row count and the checksum of each bucket. A checksum is the XOR of the rows' fingerprints."""

    rows: list[int]
    checksums: list[int]

    @cached_property
    def sums(self) -> list[int]:
        """Combines each bucket's checksum and count, because duplicate rows cancel out in the checksum alone."""
        return [
            (checksum + rows * _ROW_COUNT_MULTIPLIER) & _MASK_64_BITS
            for rows, checksum in zip(self.rows, self.checksums, strict=True)
        ]


@dataclass(frozen=True)
class Candidates:
    incoming: BucketChecksums
    """The checksums of the snapshot."""
    is_candidate: Column
    """A filter for the rows whose key is in a bucket that differs."""
    skipped_rows: int
    """The number of snapshot rows in the buckets that match."""
    count_and_checksum: tuple[int, int]
    """The number of snapshot rows in the buckets that differ, and the checksum of those rows."""


def _bucket_count(expected_keys: int) -> int:
    """
    Returns the number of buckets, which is a power of two.

    The number is part of the code that Spark generates. A power of two seldom changes between loads, so Spark can reuse
    the compiled code.
    """
    return min(1 << max((expected_keys // _KEYS_PER_BUCKET).bit_length(), 10), _MAX_BUCKETS)


def fingerprint_sql(schema: HistorySchema) -> str:
    """
    Returns SQL for a fast 64-bit hash of a row.

    Spark's hash functions skip NULLs and reject maps, so the hash includes a NULL flag for each column, and nested
    values are hashed as text.
    """
    values = [
        quote_name(field.name)
        if isinstance(field.dataType, T.AtomicType)
        else value_text(quote_name(field.name), field.dataType)
        for field in schema.struct_type
    ]
    return f"xxhash64({', '.join(values + [f'{quote_name(name)} IS NULL' for name in schema.struct_type.names])})"


def compute_checksums(frame: DataFrame, schema: HistorySchema, bucket_count: int) -> BucketChecksums:
    fingerprints = frame.selectExpr(
        f"{_bucket_sql(schema, bucket_count)} AS bucket", f"{fingerprint_sql(schema)} AS fingerprint"
    )
    aggregated = fingerprints.groupBy("bucket").agg(
        F.expr("concat_ws(',', string(bucket), string(count(*)), string(bit_xor(fingerprint))) AS text")
    )
    # The result is collected as one JSON string, because Python would take seconds to read one row for each bucket.
    numbers = iter(
        json.loads(aggregated.selectExpr("'[' || concat_ws(',', collect_list(text)) || ']'").collect()[0][0])
    )
    rows, checksums = [0] * bucket_count, [0] * bucket_count
    for bucket, count, checksum in zip(numbers, numbers, numbers, strict=True):
        rows[bucket], checksums[bucket] = count, checksum
    return BucketChecksums(rows, checksums)


def find_candidates(
    snapshot: DataFrame, stored: DataFrame, schema: HistorySchema, expected_keys: int, cache: ChecksumCache | None
) -> Candidates:
    bucket_count = _bucket_count(expected_keys)
    incoming = compute_checksums(snapshot, schema, bucket_count)
    stored_sums = cache.read(bucket_count) if cache else None
    if not stored_sums:
        stored_sums = compute_checksums(stored, schema, bucket_count).sums
    differing = [
        index
        for index, (incoming_sum, stored_sum) in enumerate(zip(incoming.sums, stored_sums, strict=True))
        if incoming_sum != stored_sum
    ]
    # The filter looks up each bucket in a bitmap. Only seven bits of each byte are used, so that `ascii` can read it.
    bitmap = bytearray(bucket_count // 7 + 1)
    bucket = _bucket_sql(schema, bucket_count)
    for index in differing:
        bitmap[index // 7] |= 1 << (index % 7)
    condition = f"bit_get(ascii(string(substr(X'{bitmap.hex()}', int({bucket} DIV 7) + 1, 1))), {bucket} % 7) = 1"
    rows = sum(incoming.rows[index] for index in differing)
    checksum = reduce(xor, (incoming.checksums[index] for index in differing), 0)
    return Candidates(
        incoming,
        is_candidate=F.expr(condition if differing else "false"),
        skipped_rows=sum(incoming.rows) - rows,
        count_and_checksum=(rows, checksum),
    )


def _bucket_sql(schema: HistorySchema, bucket_count: int) -> str:
    return f"int(xxhash64({', '.join(quote_name(field.name) for field in schema.key)}) & {bucket_count - 1})"
