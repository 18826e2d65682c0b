"""Merges the splits of a file that executors staged, if the result equals that of reading the file sequentially."""

from collections import Counter
from dataclasses import replace

import pyarrow as pa

from medallion_lake.errors import LakeError
from runtime.files.formats.objects import MAX_KEYS
from runtime.files.staging.splits import ColumnMapping, StagedSplit, map_columns
from runtime.files.table_columns import TableColumns
from runtime.files.unpack import Member


def merge_splits(splits: list[StagedSplit], member: Member, table: TableColumns) -> StagedSplit | None:
    """
    Returns the merged result, adds the file's columns to `table` and emits the splits' warnings.

    Returns None if a sequential read could give a different result.
    """
    if not splits:
        return None
    trial_table = replace(table, inferred=list(table.inferred))
    try:
        header = _merge_headers(splits, member.name, trial_table)
    except LakeError:
        return None
    exact = frozenset().union(*(split.last.exact for split in splits))
    # After a JSON key has had a number, its strings are also parsed in standard notation. A later split cannot know
    # that an earlier split saw a number.
    if header is None or any(split.inexact & exact for split in splits[1:]):
        return None
    if member.compressed:
        unpack_limit, label = member.compressed
        unpack_limit.charge(label, splits[0].unpacked_bytes)
    table.inferred[:] = trial_table.inferred
    result = StagedSplit(splits[-1].last)
    if result.last.sparse:
        kinds = sum((split.last.kinds for split in splits), Counter[tuple[str, str]]())
        result.last = replace(result.last, cells=header.empty_table(), kinds=kinds)
    for split in splits:
        result.rows += split.rows
        result.files += split.files
        result.add_evidence(split.evidence)
        for text in split.warnings:
            table.warn(text)
    return result


def _merge_headers(splits: list[StagedSplit], file: str, table: TableColumns) -> pa.Schema | None:
    """Returns the file's full header, or None if a split mapped a name to a different column or type than the table."""
    fields: dict[str, pa.DataType] = {}
    for split in splits:
        for header, assumed in split.headers:
            split_fields = dict(zip(header.names, header.types, strict=True))
            fields |= split_fields
            header_names = table.match_header(replace(split.last, cells=pa.schema(fields).empty_table()), file)
            expected = [
                (column, header_name)
                for column, header_name in map_columns(table, header_names)
                if header_name in split_fields
            ]
            if _comparable_mapping(expected) != _comparable_mapping(assumed):
                return None
    return None if len(splits) > 1 and splits[0].last.sparse and len(fields) > MAX_KEYS else pa.schema(fields)


def _comparable_mapping(mapping: ColumnMapping) -> dict[str, object]:
    return {column["name"]: (header_name, column | {"headers": []}) for column, header_name in mapping}
