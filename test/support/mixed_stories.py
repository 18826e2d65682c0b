"""Generates stories, which are seeded sequences of operations for the model test. This needs no Spark."""

import random
from itertools import product
from typing import NamedTuple

from mixed_model import DAY, OPERATIONS, Model

NEVER_ALLOWED = {
    # A history that has been loaded refuses an import.
    *product(("load", "late_load", "correction", "backfill", "rebuild", "rebuild_from"), ["import"]),
    # An import leaves nothing that a rebuild could replay.
    ("import", "rebuild"),
    ("import", "rebuild_from"),
}
ALLOWED_PAIRS = set(product(OPERATIONS, OPERATIONS)) - NEVER_ALLOWED


class Story(NamedTuple):
    seed: int
    operations: tuple[str, ...]

    def model(self):
        """Returns the initial model. The seed's lowest bits choose the project's configuration."""
        return Model(
            step=DAY if self.seed & 1 else 1, has_sibling=bool(self.seed & 2), changes_have_times=not self.seed & 4
        )

    @property
    def has_silver(self):
        return bool(self.seed & 8)

    def rng_for(self, step):
        return random.Random(f"{self.seed} {step}")


def generate_story(seed, length, start=(), covered=None):
    """
    Returns a story that begins with `start`, and adds its pairs of consecutive successful operations to `covered`.

    Nine steps in ten prefer an operation that succeeds, and then an operation that forms a pair not yet in `covered`.
    """
    covered = set() if covered is None else covered
    chooser = random.Random(seed)
    story = Story(seed, ())
    previous = None
    model = story.model()

    def succeeds(operation, target_model):
        argument, refusal = target_model.do(operation, story.rng_for(len(story.operations)))
        # Without a date to start from, a partial rebuild becomes a full rebuild.
        return not refusal and (operation != "rebuild_from" or argument is not None)

    while len(story.operations) < length:
        choices = chooser.sample(OPERATIONS, len(OPERATIONS))
        if len(story.operations) < len(start):
            choices = [start[len(story.operations)]]
        elif chooser.random() > 0.1:
            # To break a tie, prefer an operation that begins an uncovered pair.
            with_uncovered_pairs = {first for first, _ in ALLOWED_PAIRS - covered}
            choices.sort(
                key=lambda operation: (
                    not succeeds(operation, model.copy()),
                    (previous, operation) in covered,
                    operation not in with_uncovered_pairs,
                )
            )
        has_succeeded = succeeds(choices[0], model)
        if has_succeeded and previous:
            covered.add((previous, choices[0]))
        story = Story(seed, (*story.operations, choices[0]))
        previous = choices[0] if has_succeeded else None
    return story


def stories_of_all_pairs():
    """Returns stories in which every allowed pair occurs, and the pairs that they cover."""
    stories, covered = [], set()
    starts = [(), ("import",), ("import", "import"), ("import", "load", "undo")]
    for seed in range(100, 2000):
        if covered >= ALLOWED_PAIRS:
            break
        # Long stories cover most of the pairs, and short stories then cover the rare pairs.
        length, min_new_pairs = (16, 8) if seed < 200 else (5, 1)
        covered_after = set(covered)
        candidate = generate_story(seed, length, starts[seed // 3 % len(starts)], covered_after)
        if len(covered_after) - len(covered) >= min_new_pairs:
            stories.append(candidate)
            covered = covered_after
    return stories, covered
