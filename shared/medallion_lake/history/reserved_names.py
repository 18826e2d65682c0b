"""Rejects source columns whose names a history reserves, and suggests new names for them."""

import json
from collections.abc import Iterable, Mapping

from medallion_lake.errors import LakeError
from medallion_lake.history.schema import AUDIT_COLUMNS

_CHANGE_FEED_COLUMNS = ("_change_type", "_commit_version", "_commit_timestamp")


def is_reserved(name: str) -> bool:
    return name.lower() in AUDIT_COLUMNS + _CHANGE_FEED_COLUMNS


def is_excluded_by_default(name: str) -> bool:
    """Returns whether a history excludes the column unless the config lists it."""
    return name.lower().startswith(("meta_", "_"))


def replacement_names(names: Iterable[str], others: Iterable[str]) -> dict[str, str]:
    """Returns a new name for each of `names`. No new name is among `others`."""
    taken = {name.lower() for name in others}
    replacements = {}
    for name in names:
        new = stem = f"source_{name.lower().lstrip('_')}"
        number = 1
        while new in taken:
            number += 1
            new = f"{stem}_{number}"
        replacements[name] = new
    return replacements


def require_unreserved(names: Iterable[str], others: Iterable[str], renamed_columns: Mapping[str, str]) -> None:
    """
    Raises an error if any of `names` is reserved.

    The error shows a complete `renamed_columns`, including the existing entries, so that the user can paste it over the
    old setting.
    """
    names = list(names)
    replacements = replacement_names(
        filter(is_reserved, names), [*names, *others, *renamed_columns, *renamed_columns.values()]
    )
    if not replacements:
        return
    first, *rest = (f'"{name}"' for name in replacements)
    more = f", and so {'do' if len(rest) > 1 else 'does'} {', '.join(rest)}" if rest else ""
    line = json.dumps({**renamed_columns, **replacements}, ensure_ascii=False)
    raise LakeError(
        f"The column {first} clashes with one that the history adds{more}.\n"
        "  To keep the values under another name, put this in temporal_config (a keyword argument in Python): "
        f'"renamed_columns": {line}\n'
        "  To leave the values out, list the other columns in business_columns."
    )
