"""What a snapshot changes: its counts and its edits."""

from dataclasses import dataclass, field

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.history.edits import Edits, plan_edits
from medallion_lake.history.period import Period
from medallion_lake.history.schema import Layout
from medallion_lake.history.snapshot.bucket_checksums import Buckets, fingerprint, sift
from medallion_lake.history.snapshot.checksum_cache import KnownSums
from medallion_lake.session import pinned_on_disk

# The most keys that a MERGE's condition lists. Planning slows with each, and the list is kept in the table's log.
_MAX_LISTED_KEYS = 20_000
# Fewer are compared sooner than the sieve's queries are planned.
_LEAST_SIFTED_KEYS = 5_000
_KINDS = ("new", "changed", "expired", "unchanged", "refreshed", "conflicting")


@dataclass(frozen=True)
class Counts:
    """Counts of keys, against what the table showed for the load's date. Each key is in one of the four."""

    new: int
    changed: int
    expired: int
    unchanged: int
    refreshed: int = field(default=0, kw_only=True)
    """Of the unchanged, those whose open version takes new values in untracked columns."""

    @property
    def total(self) -> int:
        """The keys in the snapshot."""
        return self.new + self.changed + self.unchanged

    @property
    def touched(self) -> int:
        return self.new + self.changed + self.expired + self.refreshed

    @property
    def counts(self) -> dict[str, int]:
        return {"new": self.new, "changed": self.changed, "expired": self.expired, "unchanged": self.unchanged}

    def recorded(self, layout: Layout) -> dict[str, int]:
        return self.counts | ({"refreshed": self.refreshed} if layout.untracked else {})


@dataclass(frozen=True)
class Diff(Counts):
    conflicting: int
    versions: DataFrame
    """Pinned, so it stays true if the source changes afterwards. It has the columns of `plan_edits`."""
    edits: Edits
    buckets: Buckets | None = None
    """Those of the snapshot, if it was sifted and the table will hold each of its rows."""


def compare(
    snapshot: DataFrame,
    stored: DataFrame | None,
    layout: Layout,
    period: Period,
    expected_keys: int,
    known: KnownSums | None,
) -> Diff | None:
    """A large snapshot is read twice: to sift it, and for the suspects' rows. None if the two disagree."""
    key, row, sieve = layout.key_struct(), layout.row_struct(), None
    if not stored:
        snapshot = pinned_on_disk(snapshot)
        if first := _all_new(snapshot, layout, period):
            return first
    elif not 0 < expected_keys < _LEAST_SIFTED_KEYS:
        sieve = sift(snapshot, stored.filter(period.in_force()), layout, expected_keys, known)
        snapshot, stored = snapshot.filter(sieve.is_suspect), stored.filter(sieve.is_suspect)

    untracked = [layout.untracked_hash()] if layout.untracked else []
    versions = snapshot.select(
        key, row, layout.content_hash(), *untracked, F.expr(f"{fingerprint(layout) if sieve else '0L'} AS print")
    )
    if stored:
        # Stored values are needed only to resume a version after the period, or to keep its untracked ones.
        values = [row, *untracked] if period.next_load or untracked else []
        kept = stored.filter(period.with_neighbours()).select(key, *values, "content_hash", "active_from", "active_to")
        versions = versions.unionByName(kept, allowMissingColumns=True)
    else:
        versions = versions.selectExpr("*", *(f"{layout.grain.sql(None)} AS active_{end}" for end in ("from", "to")))
    versions = plan_edits(versions, period, bool(untracked)).localCheckpoint(eager=False)

    *numbers, rows, checksum, writes = versions.selectExpr(
        *(f"count_if(leads AND kind = '{kind}')" for kind in _KINDS),
        "count_if(is_given)",
        "coalesce(bit_xor(print), 0)",
        "any(exists(spans, span -> span.action != 'delete'))",
    ).collect()[0]
    if sieve and (rows, checksum) != sieve.suspects:
        return None
    counts = dict(zip(_KINDS, numbers, strict=True))
    touched = sum(numbers) - counts["unchanged"]
    counts["unchanged"] += counts["refreshed"]
    has_repeats = rows != counts["new"] + counts["changed"] + counts["unchanged"]
    counts["unchanged"] += sieve.cleared if sieve else 0
    hashes = listed_keys(versions.filter("NOT is_given AND size(spans) > 0"), touched) if stored else None
    is_small = period.is_newest and sum(counts.values()) < _LEAST_SIFTED_KEYS
    spans = versions.select("key", "row", "content_hash", F.inline("spans"))
    edits = Edits(spans, bool(stored) and not writes, hashes, is_small)
    return Diff(**counts, versions=versions, edits=edits, buckets=sieve.given if sieve and not has_repeats else None)


def listed_keys(closing: DataFrame, edits: int) -> list[int] | None:
    """For `Edits.key_hashes`."""
    return (
        sorted({row[0] for row in closing.select(F.hash("key")).collect()}) if 0 < edits <= _MAX_LISTED_KEYS else None
    )


def _all_new(snapshot: DataFrame, layout: Layout, period: Period) -> Diff | None:
    """A new table takes every row as it is, unless a key repeats. Finding that out shuffles no whole row."""
    given = snapshot.select(layout.key_struct(), layout.row_struct(), layout.content_hash())
    rows, keys = given.agg(F.count("*"), F.count_distinct(F.xxhash64("key"))).collect()[0]
    if rows != keys:
        return None
    first, last = period.ends
    edits = Edits(given.selectExpr("*", f"{first} AS active_from", f"{last} AS active_to"), False, None)
    return Diff(rows, 0, 0, 0, 0, given.selectExpr("*", "true AS is_given", "true AS leads", "'new' AS kind"), edits)
