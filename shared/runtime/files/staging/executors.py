"""Staging a table's files in the executors, where they are large enough to be worth a Spark job."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

from pyspark import SparkContext

from medallion_lake.errors import LakeError, count_of, hiding_values, is_hiding_values
from runtime.files.formats.detect import is_parquet
from runtime.files.formats.parquet_file import parquet_parts
from runtime.files.staging.split_points import Span, Survey, spans_of, survey, text_parts
from runtime.files.staging.splits import Piece, Staged, Stager
from runtime.files.storage import chunks_of, store
from runtime.files.unpack import Member

# The bytes of text for one task. Starting the executors' Python takes as long as reading the least.
LEAST_BYTES, MOST_BYTES = 32 << 20, 128 << 20
_OPENING_BYTES = 128 << 10

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Executors:
    context: SparkContext

    def tasks_for(self, size: int) -> int:
        """As many for each core."""
        cores = self.context.defaultParallelism
        return max(min(math.ceil(size / MOST_BYTES / cores) * cores, size // LEAST_BYTES), 1)

    def map(self, work: Callable[[Item], Result], items: Sequence[Item], sizes: Sequence[int]) -> list[Result]:
        if not items:
            return []
        count = min(len(items), self.tasks_for(sum(sizes)))
        largest_first = sorted(enumerate(items), key=lambda each: -sizes[each[0]])
        tasks = self.context.parallelize([largest_first[place::count] for place in range(count)], count)
        results = dict(tasks.flatMap(partial(_task, work, is_hiding_values())).collect())
        return [results[place] for place in range(len(items))]


def _task(work: Callable[[Any], Result], hides: bool, items: list[tuple[int, Any]]) -> list[tuple[int, Result]]:
    with hiding_values() if hides else nullcontext():
        return [(place, work(item)) for place, item in items]


def read_apart(
    executors: Executors, stager: Stager, members: list[Member], progress: Callable[[str], None]
) -> dict[int, list[Staged]]:
    """The staged pieces of each file, by its number. A file that has a fault, or is not worth it, is left out."""
    total = sum(member.size + _OPENING_BYTES for member in members)
    if total < 2 * LEAST_BYTES:
        return {}
    files = [Piece(number, member) for number, member in _within_reach(members, stager.folder, progress)]
    pieces = list(_cut(executors, stager, files, total / executors.tasks_for(total)))
    if len(pieces) < 2:
        return {}
    what = members[0].name if len(members) == 1 else count_of(len(files), "file")
    progress(f"reading {what} in {count_of(len(pieces), 'part')}")
    places = defaultdict(list)
    for place, piece in enumerate(pieces):
        places[piece.number].append(place)
    results: dict[int, Staged | None] = {}
    waiting = list(range(len(pieces)))
    while waiting:
        chosen = [pieces[place] for place in waiting]
        sizes = [piece.member.size // len(places[piece.number]) + _OPENING_BYTES for piece in chosen]
        results |= zip(waiting, executors.map(partial(_attempt, stager.apart(print)), chosen, sizes), strict=True)
        waiting = [place for own in places.values() for place in _realign(pieces, own, results)]
    staged = {number: [each for place in own if (each := results[place])] for number, own in places.items()}
    return {number: each for number, each in staged.items() if len(each) == len(places[number])}


def _attempt(stager: Stager, piece: Piece) -> Staged | None:
    """A fault stays here: Spark would try the task again, log the message and wrap it in a stack trace."""
    warnings = list(piece.warnings)
    try:
        staged = stager.apart(warnings.append).stage(piece)
    except LakeError:
        return None
    allowance, label = piece.member.compressed or (None, "")
    return replace(staged, warnings=warnings, unpacked=allowance.sizes.get(label, 0) if allowance else 0)


def _realign(pieces: list[Piece], places: list[int], results: dict[int, Staged | None]) -> Iterator[int]:
    """Moves the parts of a file that began within a quoted cell to the next record, and gives their places."""
    for before, place in pairwise(places):
        if not (staged := results[before]):
            return
        part = pieces[place].part
        if staged.reached and staged.reached != part.line:
            moved = replace(part, line=staged.reached, skipped=part.skipped + staged.reached - part.line)
            pieces[place] = replace(pieces[place], part=moved)
            yield place


def _within_reach(members: list[Member], folder: str, progress: Callable[[str], None]) -> Iterator[tuple[int, Member]]:
    """A file in an archive is unpacked into the folder, and so is a lone compressed one, which can then be cut."""
    for number, member in enumerate(members):
        if member.files or (member.compressed and len(members) > 1):
            yield number, member
        elif not member.sheet:
            progress(f"unpacking {member.name}")
            with suppress(LakeError):
                with member.open() as stream:
                    file = store(f"{folder}/_unpacked/{number}", chunks_of(stream))
                yield number, replace(member.held_in(file), size=max(member.size, file.size))


def _cut(executors: Executors, stager: Stager, files: list[Piece], share: float) -> Iterator[Piece]:
    """A text file is first surveyed, so that each part knows its lines' numbers and the file's encoding."""
    counts = {
        file.number: count for file in files if file.member.files and (count := round(file.member.size / share)) > 1
    }
    spans: list[tuple[int, Span]] = []
    for file in files:
        if file.number in counts and not is_parquet(file.member):
            spans += [(file.number, span) for span in spans_of(file.member.files[0], counts[file.number])]
    surveys: dict[int, list[Survey | None]] = defaultdict(list)
    found = executors.map(survey, [span for _, span in spans], [span.end - span.start for _, span in spans])
    for (number, _), each in zip(spans, found, strict=True):
        surveys[number].append(each)
    for file in files:
        with suppress(LakeError):
            if file.number in surveys:
                yield from _text_pieces(stager, file, surveys[file.number])
            elif file.number in counts:
                yield from (replace(file, part=part) for part in parquet_parts(file.member, counts[file.number]))
            else:
                yield file


def _text_pieces(stager: Stager, file: Piece, surveys: list[Survey | None]) -> list[Piece]:
    if len(sound := [each for each in surveys if each]) < len(surveys):
        return [file]
    warnings: list[str] = []
    file = replace(file, member=replace(file.member, is_utf8=all(each.is_utf8 for each in sound)))
    reading = stager.apart(warnings.append).reading(file)
    parts = text_parts(reading, sound)
    return [replace(file, part=part, found=reading.found, warnings=tuple(warnings)) for part in parts]
