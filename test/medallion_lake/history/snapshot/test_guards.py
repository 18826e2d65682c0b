import datetime as dt

import pytest

from history_model import OPEN, jan
from medallion_lake.errors import LakeError

pytestmark = pytest.mark.usefixtures("interpreted")


def test_identical_rows_collapse_and_conflicting_ones_are_refused_on_the_first_load_too(history):
    schema = "k string, v string, w string"
    conflicting = [
        ("1", "a", "x"),
        ("1", "a", None),
        ("1", "a", "x"),
        ("2", "a", "x"),
        ("2", "b", "y"),
        ("3", "a", "x"),
    ]
    with pytest.raises(LakeError) as refusal:
        history.apply(history.frame(conflicting, schema), jan(1), force=True)
    assert str(refusal.value).splitlines()[:3] == [
        "2 keys occur more than once with different values, so nothing was written.",
        "  k=1 (3 rows, differing in w)",
        "  k=2 (2 rows, differing in v, w)",
    ]
    assert history.files() == set()

    assert history.apply(history.frame([("1", "a", "x")] * 3, schema), jan(1)).new == 1
    assert history.rows() == [("1", "a", jan(1), OPEN)]
    with pytest.raises(LakeError, match="1 key occurs more than once"):
        history.apply(history.frame([("1", "a", "x"), ("1", "b", "x")], schema), jan(2))
    # Two equal rows cancel out in a checksum.
    twice = history.apply(history.frame([("1", "a", "x"), *[("1", "a", "x"), ("2", "a", "x")] * 2], schema), jan(2))
    assert twice.counts == {"new": 1, "changed": 0, "expired": 0, "unchanged": 1}


def test_a_mass_removal_or_an_empty_snapshot_needs_force(history):
    def keys(count):
        return {str(n): "a" for n in range(count)}

    history.load(jan(1), keys(1000))
    before = history.files()
    with pytest.raises(LakeError, match=r"would remove 301 of 1,000 keys .* --force"):
        history.load(jan(2), keys(699))
    with pytest.raises(LakeError, match="The snapshot is empty"):
        history.load(jan(2), {})
    assert history.load(jan(2), keys(700), dry_run=True).expired == 300
    assert history.load(jan(2), keys(1), dry_run=True, max_removed_percent=100).expired == 999
    assert history.load(jan(2), keys(1), dry_run=True, max_removed_keys=999).expired == 999
    assert history.files() == before

    assert history.load(jan(2), {}, force=True).expired == 1000
    assert {row[2:] for row in history.rows()} == {(jan(1), jan(1))}


def test_a_forced_empty_first_load_counts_as_loaded(history):
    history.load(jan(5), {}, force=True)
    history.load(jan(1), {"1": "a"})
    assert history.rows() == [("1", "a", jan(1), jan(4))]


def test_a_dry_run_describes_the_changes_and_writes_nothing(history):
    assert history.load(jan(1), {"1": "a"}, dry_run=True).examples == ["new k=1"]
    assert not history.path.exists()

    history.load(jan(1), {"1": "a", "2": "", "3": "a"})
    before = history.files()
    result = history.load(jan(2), {"2": None, "3": "a", "4": "a"}, dry_run=True)
    assert result.examples == ["new k=4", "changed k=2: v '' -> NULL", "expired k=1"]
    assert history.files() == before


@pytest.mark.parametrize(
    ("date", "message"), [(dt.date.today() + dt.timedelta(days=2), "is in the future"), ("01/02/2026", "is not a date")]
)
def test_an_invalid_or_future_date_is_refused(history, date, message):
    with pytest.raises(LakeError, match=message):
        history.load(date, {"1": "a"})


def test_a_table_without_history_is_left_alone(history):
    history.frame({"1": "a"}).write.format("delta").save(str(history.path))
    with pytest.raises(LakeError, match="holds a table without history"):
        history.load(jan(1), {"1": "b"}, force=True)
