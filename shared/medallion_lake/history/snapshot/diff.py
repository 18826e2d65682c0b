"""Compares a snapshot with the stored versions, and returns the counts and the edits."""

from dataclasses import dataclass, field

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.history.edits import Edits, plan_edits
from medallion_lake.history.period import Period
from medallion_lake.history.schema import HistorySchema
from medallion_lake.history.snapshot.bucket_checksums import BucketChecksums, find_candidates, fingerprint_sql
from medallion_lake.history.snapshot.checksum_cache import ChecksumCache
from medallion_lake.session import pinned_on_disk

# The maximum number of keys that a MERGE's condition lists. Each key slows planning, and the list is stored in the
# Delta log.
_MAX_LISTED_KEYS = 20_000
# Below this number of keys, comparing every row is faster than planning the queries for the bucket checksums.
_MIN_KEYS_FOR_CHECKSUMS = 5_000
_KINDS = ("new", "changed", "expired", "unchanged", "refreshed", "conflicting")


@dataclass(frozen=True)
class Counts:
    """
    The number of keys of each kind, compared with what the table showed for the load's date.

    Each key is counted in exactly one of `new`, `changed`, `expired` and `unchanged`. `expired` counts the removed
    keys.
    """

    new: int
    changed: int
    expired: int
    unchanged: int
    refreshed: int = field(default=0, kw_only=True)
    """The number of unchanged keys whose current version gets new values in untracked columns."""

    @property
    def total(self) -> int:
        """Returns the number of keys in the snapshot."""
        return self.new + self.changed + self.unchanged

    @property
    def touched(self) -> int:
        """Returns the number of keys that the load edits."""
        return self.new + self.changed + self.expired + self.refreshed

    @property
    def counts(self) -> dict[str, int]:
        return {"new": self.new, "changed": self.changed, "expired": self.expired, "unchanged": self.unchanged}

    def recorded(self, layout: HistorySchema) -> dict[str, int]:
        """Returns the counts to store in the load log."""
        return self.counts | ({"refreshed": self.refreshed} if layout.untracked else {})


@dataclass(frozen=True)
class Diff(Counts):
    conflicting: int
    """The number of keys that the snapshot has more than once with different values."""
    versions: DataFrame
    """The result of `plan_edits`. It is materialized, so it stays valid if the source changes afterwards."""
    edits: Edits
    buckets: BucketChecksums | None = None
    """The snapshot's bucket checksums, if they were computed and the snapshot has no duplicate rows."""


def compare(
    snapshot: DataFrame,
    stored: DataFrame | None,
    schema: HistorySchema,
    period: Period,
    expected_keys: int,
    cache: ChecksumCache | None,
) -> Diff | None:
    """
    Returns the snapshot's diff, or None if the snapshot changed while it was being read.

    A large snapshot is read twice: first to compute the bucket checksums, and then to fetch the candidate rows.
    `expected_keys` estimates the number of keys, and is 0 if that number is unknown.
    """
    key = schema.key_struct()
    row = schema.row_struct()
    candidates = None
    if not stored:
        snapshot = pinned_on_disk(snapshot)
        if diff := _diff_for_new_table(snapshot, schema, period):
            return diff
    elif not expected_keys or expected_keys >= _MIN_KEYS_FOR_CHECKSUMS:
        candidates = find_candidates(snapshot, stored.filter(period.in_effect()), schema, expected_keys, cache)
        snapshot = snapshot.filter(candidates.is_candidate)
        stored = stored.filter(candidates.is_candidate)

    untracked = [schema.untracked_hash()] if schema.untracked else []
    versions = snapshot.select(
        key,
        row,
        schema.content_hash(),
        *untracked,
        F.expr(f"{fingerprint_sql(schema) if candidates else '0L'} AS fingerprint"),
    )
    if stored:
        # Stored values are needed only to resume a version after the period, or to keep its untracked values.
        values = [row, *untracked] if period.next_load or untracked else []
        neighbours = stored.filter(period.touching_versions()).select(
            key, *values, "content_hash", "active_from", "active_to"
        )
        versions = versions.unionByName(neighbours, allowMissingColumns=True)
    else:
        no_date = schema.grain.sql(None)
        versions = versions.selectExpr("*", f"{no_date} AS active_from", f"{no_date} AS active_to")
    versions = plan_edits(versions, period, has_untracked=bool(untracked)).localCheckpoint(eager=False)

    *kind_counts, rows, checksum, writes_rows = versions.selectExpr(
        *(f"count_if(is_first_row AND kind = '{kind}')" for kind in _KINDS),
        "count_if(is_incoming)",
        "coalesce(bit_xor(fingerprint), 0)",
        "any(exists(row_edits, edit -> edit.action != 'delete'))",
    ).collect()[0]
    if candidates and (rows, checksum) != candidates.count_and_checksum:
        return None
    counts = dict(zip(_KINDS, kind_counts, strict=True))
    touched = sum(kind_counts) - counts["unchanged"]
    counts["unchanged"] += counts["refreshed"]
    has_duplicates = rows != counts["new"] + counts["changed"] + counts["unchanged"]
    if candidates:
        counts["unchanged"] += candidates.skipped_rows
    hashes = collect_key_hashes(versions.filter("NOT is_incoming AND size(row_edits) > 0"), touched) if stored else None
    is_small = period.is_newest and sum(counts.values()) < _MIN_KEYS_FOR_CHECKSUMS
    row_edits = versions.select("key", "row", "content_hash", F.inline("row_edits"))
    edits = Edits(row_edits, only_deletes=bool(stored) and not writes_rows, key_hashes=hashes, reads_few_rows=is_small)
    return Diff(
        **counts,
        versions=versions,
        edits=edits,
        buckets=candidates.incoming if candidates and not has_duplicates else None,
    )


def collect_key_hashes(edited_versions: DataFrame, edit_count: int) -> list[int] | None:
    """Returns the value for `Edits.key_hashes`, which is None if there are no edits or too many."""
    if not 0 < edit_count <= _MAX_LISTED_KEYS:
        return None
    return sorted({row[0] for row in edited_versions.select(F.hash("key")).collect()})


def _diff_for_new_table(snapshot: DataFrame, schema: HistorySchema, period: Period) -> Diff | None:
    """Returns a diff that inserts every row, or None if a key may be duplicated. Only key hashes are shuffled."""
    incoming = snapshot.select(schema.key_struct(), schema.row_struct(), schema.content_hash())
    rows, keys = incoming.agg(F.count("*"), F.count_distinct(F.xxhash64("key"))).collect()[0]
    if rows != keys:
        return None
    first, last = period.ends
    inserts = incoming.selectExpr("*", f"{first} AS active_from", f"{last} AS active_to")
    edits = Edits(inserts, only_deletes=False, key_hashes=None)
    versions = incoming.selectExpr("*", "true AS is_incoming", "true AS is_first_row", "'new' AS kind")
    return Diff(new=rows, changed=0, expired=0, unchanged=0, conflicting=0, versions=versions, edits=edits)
