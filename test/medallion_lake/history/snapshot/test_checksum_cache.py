"""A load uses the checksums that the last load cached, but only if nothing else has touched the table."""

import json

import pytest

from history_model import expected_history, jan
from medallion_lake.history.snapshot import bucket_checksums

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

A, B, C = ({"1": value, "2": "same"} for value in "abc")


@pytest.fixture
def reads(history, monkeypatch):
    """
    Returns a function that loads a snapshot, and returns the changed count and whether the table's rows were read.
    """
    folded, fold = [], bucket_checksums.compute_checksums
    monkeypatch.setattr(
        bucket_checksums, "compute_checksums", lambda *arguments: folded.append(arguments) or fold(*arguments)
    )

    def load(day, snapshot):
        folded.clear()
        result = history.load(jan(day), snapshot)
        assert result.total == 2
        return result.changed, len(folded) == 2

    history.load(jan(1), A)
    assert load(2, B) == (1, True)
    return load


def test_the_rows_are_read_again_only_after_another_commit_or_damage(history, reads):
    assert reads(3, B) == (0, False)
    assert reads(4, C) == (1, False)
    history.sql("RESTORE TABLE {table} TO VERSION AS OF 1")
    assert reads(4, C) == (1, True)
    assert reads(5, B) == (1, False)

    # Without the last part's change, the cache would hold the checksums of C.
    first, last = sorted(history.path.glob("_sums/*"))
    last.write_text(json.dumps(json.loads(last.read_text()) | {"change": json.loads(first.read_text())["change"]}))
    first.unlink()
    assert reads(6, C) == (1, True)
    next(history.path.glob("_sums/*")).write_text("{")
    assert reads(7, C) == (0, True)
    assert history.rows() == expected_history({jan(1): A, jan(2): B, jan(4): C, jan(5): B, jan(6): C})


def test_a_concurrent_commit_during_a_load_is_seen_by_the_next_load(history, reads, monkeypatch):
    def delete_concurrently(record, *_):
        history.sql("DELETE FROM {table} WHERE k = '2'")
        return record

    with monkeypatch.context() as patch:
        patch.setattr("medallion_lake.history.table.prepare_for_merge", delete_concurrently)
        history.load(jan(3), C)
    assert history.load(jan(4), C).new == 1


def test_duplicate_rows_leave_no_cache_and_the_number_of_parts_is_limited(history, reads, monkeypatch):
    repeating = [*B.items(), *B.items()]
    assert [reads(3, repeating), reads(4, repeating), reads(5, B)] == [(0, False), (0, True), (0, True)]
    monkeypatch.setattr("medallion_lake.history.snapshot.checksum_cache._MAX_PARTS", 1)
    assert [reads(6, B), reads(7, B)] == [(0, False), (0, False)]
    assert len(list(history.path.glob("_sums/*"))) == 1
