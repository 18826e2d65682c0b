from itertools import pairwise

import pytest

from medallion_lake.tables.parts import size_in_name, split_for_merge


@pytest.mark.parametrize(
    ("new_size", "merged"),
    [(0, []), (2, []), (3, ["10-b", "4-c"]), (50, ["100-a", "10-b", "4-c"])],
)
def test_a_new_part_absorbs_the_parts_that_are_less_than_twice_its_size(new_size, merged):
    names = ["100-a", "10-b", "4-c"]
    assert split_for_merge(names, new_size) == (names[: len(names) - len(merged)], merged)


def test_each_part_stays_at_least_twice_the_size_of_the_next():
    names = []
    for size in range(1000, 0, -1):
        kept, merged = split_for_merge(names, size)
        names = [*kept, f"{size + sum(map(size_in_name, merged))}-x"]
        assert all(older >= 2 * newer for older, newer in pairwise(map(size_in_name, names)))
