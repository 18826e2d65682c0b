"""Stages a table's files on the executors, if the files are large enough to justify a Spark job."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

from pyspark import SparkContext

from medallion_lake.errors import LakeError, format_count, is_redacting_values, redacting_values
from runtime.files.formats.detect import is_parquet
from runtime.files.formats.parquet_file import parquet_parts
from runtime.files.staging.split_points import ByteSpan, SpanScan, divide_into_spans, scan_span, text_parts
from runtime.files.staging.splits import FileSplit, StagedSplit, Stager
from runtime.files.storage import stream_chunks, write_file
from runtime.files.unpack import Member

# The minimum and maximum bytes of text for one task. Below the minimum, starting Python on the executors would take
# longer than reading the text.
MIN_TASK_BYTES = 32 << 20
MAX_TASK_BYTES = 128 << 20
# The cost of opening a file, as a number of bytes to read.
_OPENING_BYTES = 128 << 10

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Executors:
    context: SparkContext

    def task_count(self, size: int) -> int:
        """Returns the number of tasks for `size` bytes. With enough data, it is a multiple of the number of cores."""
        cores = self.context.defaultParallelism
        return max(min(math.ceil(size / MAX_TASK_BYTES / cores) * cores, size // MIN_TASK_BYTES), 1)

    def map(self, work: Callable[[Item], Result], items: Sequence[Item], sizes: Sequence[int]) -> list[Result]:
        if not items:
            return []
        count = min(len(items), self.task_count(sum(sizes)))
        largest_first = sorted(enumerate(items), key=lambda pair: -sizes[pair[0]])
        tasks = self.context.parallelize([largest_first[index::count] for index in range(count)], count)
        results = dict(tasks.flatMap(partial(_run_task, work, is_redacting_values())).collect())
        return [results[index] for index in range(len(items))]


def _run_task(
    work: Callable[[Any], Result], hide_values: bool, items: list[tuple[int, Any]]
) -> list[tuple[int, Result]]:
    with redacting_values() if hide_values else nullcontext():
        return [(index, work(item)) for index, item in items]


def stage_on_executors(
    executors: Executors, stager: Stager, members: list[Member], progress: Callable[[str], None]
) -> dict[int, list[StagedSplit]]:
    """
    Stages the files on the executors, and returns the staged splits by file number.

    A file is omitted if it has an error or is not worth distributing. The driver then stages that file.
    """
    total = sum(member.size + _OPENING_BYTES for member in members)
    if total < 2 * MIN_TASK_BYTES:
        return {}
    files = [FileSplit(number, member) for number, member in _prepare_for_executors(members, stager.folder, progress)]
    splits = list(_plan_splits(executors, stager, files, total / executors.task_count(total)))
    if len(splits) < 2:
        return {}
    description = members[0].name if len(members) == 1 else format_count(len(files), "file")
    progress(f"reading {description} in {format_count(len(splits), 'part')}")
    indexes_by_file = defaultdict(list)
    for index, split in enumerate(splits):
        indexes_by_file[split.number].append(index)
    results: dict[int, StagedSplit | None] = {}
    pending = list(range(len(splits)))
    while pending:
        to_stage = [splits[index] for index in pending]
        sizes = [split.member.size // len(indexes_by_file[split.number]) + _OPENING_BYTES for split in to_stage]
        work = partial(_try_stage, stager.detached_copy(print))
        results |= zip(pending, executors.map(work, to_stage, sizes), strict=True)
        pending = [index for indexes in indexes_by_file.values() for index in _realign(splits, indexes, results)]
    staged_files = {}
    for number, indexes in indexes_by_file.items():
        staged = [result for index in indexes if (result := results[index])]
        if len(staged) == len(indexes):
            staged_files[number] = staged
    return staged_files


def _try_stage(stager: Stager, split: FileSplit) -> StagedSplit | None:
    """
    Stages one split, or returns None if it raises a LakeError.

    If the error escaped, Spark would retry the task, log the message and wrap it in a stack trace.
    """
    warnings = list(split.warnings)
    try:
        staged = stager.detached_copy(warnings.append).stage(split)
    except LakeError:
        return None
    unpack_limit, label = split.member.compressed or (None, "")
    return replace(staged, warnings=warnings, unpacked_bytes=unpack_limit.sizes.get(label, 0) if unpack_limit else 0)


def _realign(splits: list[FileSplit], indexes: list[int], results: dict[int, StagedSplit | None]) -> Iterator[int]:
    """Moves each split that started inside a quoted cell to the next record, and yields the indexes of those splits."""
    for previous, index in pairwise(indexes):
        if not (staged := results[previous]):
            return
        part = splits[index].part
        if staged.next_line and staged.next_line != part.line:
            moved = replace(part, line=staged.next_line, skipped=part.skipped + staged.next_line - part.line)
            splits[index] = replace(splits[index], part=moved)
            yield index


def _prepare_for_executors(
    members: list[Member], folder: str, progress: Callable[[str], None]
) -> Iterator[tuple[int, Member]]:
    """
    Yields the members that executors can read, with their file numbers.

    A file in an archive is first unpacked into `folder`. So is a single compressed file, so that it can be split.
    """
    for number, member in enumerate(members):
        if member.files or (member.compressed and len(members) > 1):
            yield number, member
        elif not member.sheet:
            progress(f"unpacking {member.name}")
            with suppress(LakeError):
                with member.open() as stream:
                    file = write_file(f"{folder}/_unpacked/{number}", stream_chunks(stream))
                yield number, replace(member.with_files(file), size=max(member.size, file.size))


def _plan_splits(
    executors: Executors, stager: Stager, files: list[FileSplit], split_bytes: float
) -> Iterator[FileSplit]:
    """
    Divides the files into splits of about `split_bytes` each.

    A text file is scanned first, so that each split knows its line numbers and the file's encoding.
    """
    counts = {
        file.number: count
        for file in files
        if file.member.files and (count := round(file.member.size / split_bytes)) > 1
    }
    spans: list[tuple[int, ByteSpan]] = []
    for file in files:
        if file.number in counts and not is_parquet(file.member):
            spans += [(file.number, span) for span in divide_into_spans(file.member.files[0], counts[file.number])]
    scans: dict[int, list[SpanScan | None]] = defaultdict(list)
    results = executors.map(scan_span, [span for _, span in spans], [span.end - span.start for _, span in spans])
    for (number, _), result in zip(spans, results, strict=True):
        scans[number].append(result)
    for file in files:
        with suppress(LakeError):
            if file.number in scans:
                yield from _split_text_file(stager, file, scans[file.number])
            elif file.number in counts:
                yield from (replace(file, part=part) for part in parquet_parts(file.member, counts[file.number]))
            else:
                yield file


def _split_text_file(stager: Stager, file: FileSplit, scans: list[SpanScan | None]) -> list[FileSplit]:
    successful = [scan for scan in scans if scan]
    if len(successful) < len(scans):
        return [file]
    warnings: list[str] = []
    file = replace(file, member=replace(file.member, is_utf8=all(scan.is_utf8 for scan in successful)))
    context = stager.detached_copy(warnings.append).read_context(file)
    parts = text_parts(context, successful)
    return [replace(file, part=part, found=context.detected, warnings=tuple(warnings)) for part in parts]
