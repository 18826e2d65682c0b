"""Reconciles a snapshot's schema with the history's: column names, types, and which columns are tracked."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, count

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.history import migrations
from medallion_lake.history.column_flags import ColumnFlags
from medallion_lake.history.config import HistoryConfig
from medallion_lake.history.grain import DAY
from medallion_lake.history.renames import Renames
from medallion_lake.history.reserved_names import is_excluded_by_default, require_unreserved
from medallion_lake.history.schema import HistorySchema, StoredHistory
from medallion_lake.tables.columns import as_nullable, drop_constraints, quote_name, require_storable
from medallion_lake.tables.type_widening import describe_widening, incompatible_type_error, wider_type


@dataclass(frozen=True)
class SchemaPlan:
    """The schema that a load leaves, with the snapshot and the stored rows converted to that schema."""

    schema: HistorySchema
    """The table's schema after this load."""
    snapshot: DataFrame
    """The snapshot in the new schema. A column that only the table has is NULL."""
    stored: DataFrame | None
    """The table's rows in the new schema, or None for a new table."""
    added: list[str]
    absent: list[str]
    """The table's columns that the snapshot lacks."""
    rewrites: list[str]
    """A description of each change that a MERGE cannot make, and that therefore rewrites the whole table."""
    new_names: dict[str, str]
    """Maps the old name of each renamed table column to its new name."""


def select_columns(
    incoming: DataFrame, config: HistoryConfig, also: Sequence[str] = ()
) -> tuple[DataFrame, HistoryConfig]:
    """
    Returns the columns of the snapshot that the history stores, and the config. Both use the new column names.

    The columns in `also` are selected too.
    """
    incoming = config.renames.apply(incoming)
    present = {name.lower() for name in incoming.columns}

    def current_names(names: Sequence[str]) -> list[str]:
        return [name if name.lower() in present else config.renames.latest_name(name) for name in names]

    key = _resolve_columns(incoming, current_names(config.business_key), "business_key")
    if not key:
        raise LakeError("business_key is empty. Name the column, or columns, that identify a row.")
    untracked = [name.lower() for name in current_names(config.untracked_columns)]
    if untracked_keys := [name for name in key if name.lower() in untracked]:
        raise LakeError(
            f'"{untracked_keys[0]}" is in business_key, which is always tracked. Remove it from untracked_columns.'
        )
    default_columns = [name for name in incoming.columns if not is_excluded_by_default(name)]
    listed = _resolve_columns(
        incoming,
        default_columns if config.business_columns is None else current_names(config.business_columns),
        "business_columns",
    )
    listed += _resolve_columns(incoming, [name for name in untracked if name in present], "untracked_columns")
    names = dict.fromkeys(key + listed)
    require_unreserved(names, incoming.columns, config.renamed_columns)
    selected = drop_constraints(incoming.selectExpr(*map(quote_name, [*names, *also])))
    return selected, replace(config, business_key=key, untracked_columns=untracked)


def plan_schema(
    incoming: DataFrame, config: HistoryConfig, table: StoredHistory | None = None, latest_date: str | None = None
) -> SchemaPlan:
    """Plans the table's new schema. `incoming` and `config` must come from `select_columns`."""
    old = table.history_schema([]) if table else HistorySchema([], [], grain=config.time_grain)
    new_names = _new_names(old, config.renames)
    require_unreserved(new_names.values(), [*incoming.columns, *old.struct_type.names], config.renamed_columns)
    rewrites = [f"renamed {name} to {new}" for name, new in new_names.items()]
    if old.grain != config.time_grain:
        if config.time_grain == DAY:
            raise LakeError(
                'The history has timestamp grain, and changing it to days would lose versions. Keep "grain": '
                '"timestamp" in the config, or run lake rebuild to recreate the history.'
            )
        rewrites.append("days became timestamps")
    incoming_types = {field.name.lower(): field.dataType for field in incoming.schema}
    fields = []
    for field in old.values:
        name = new_names.get(field.name, field.name)
        incoming_type = incoming_types.get(name.lower(), field.dataType)
        if not (common_type := wider_type(field.dataType, incoming_type)):
            raise incompatible_type_error(name, field.dataType, incoming_type)
        if common_type != field.dataType:
            rewrites.append(describe_widening(name, field.dataType, common_type))
        fields.append(T.StructField(name, common_type, metadata=field.metadata))
    known = {field.name.lower() for field in fields}
    fields += [
        T.StructField(field.name, as_nullable(field.dataType))
        for field in incoming.schema
        if field.name.lower() not in known
    ]
    require_storable(T.StructType(fields))

    names = [field.name for field in fields]
    in_key = {name.lower() for name in config.business_key}
    added = names[len(known) :]
    absent = [name for name in names if name.lower() not in incoming_types]
    was_untracked = {new_names.get(field.name, field.name).lower() for field in old.untracked}
    # An untracked column that the snapshot lacks stays untracked. Otherwise its NULLs would create new versions.
    untracked = {*config.untracked_columns, *(was_untracked - incoming_types.keys())}
    if unknown := sorted(untracked - known - incoming_types.keys()):
        raise LakeError(
            f'untracked_columns names "{unknown[0]}", which the snapshot lacks. '
            f"Its columns are: {', '.join(incoming.columns)}."
        )
    flags = ColumnFlags(
        first_names=_original_names(old, names, config.renames),
        untracked=sorted(untracked),
        equal_until=latest_date if (untracked - was_untracked) & known else old.flags.equal_until,
    )
    rewrites += [f"{name} is now untracked" for name in sorted(untracked - was_untracked)]
    rewrites += [f"{name} is now tracked" for name in sorted(was_untracked - untracked)]
    rewrites += [f"added {name}" for name in added if name.lower() in flags.first_names]

    key = [field for field in fields if field.name.lower() in in_key]
    pii_columns = {
        name.lower()
        for pii_column in config.pii_columns
        for name in (pii_column, config.renames.latest_name(pii_column))
    }
    values = [field for field in fields if field.name.lower() not in in_key]
    schema = HistorySchema(key, values, flags, pii_columns, config.time_grain)
    if maps := [field.name for field in key if "map<" in field.dataType.simpleString()]:
        raise LakeError(f'The key column "{maps[0]}" holds a map, which Spark cannot compare. Make it a sorted array.')
    if not table:
        return SchemaPlan(
            schema, incoming.to(schema.struct_type), stored=None, added=added, absent=absent, rewrites=[], new_names={}
        )
    stored = table.rows
    if rewrites:
        # Only the old hashes can identify wrong structs of NULLs, so repair those before the hashes are recomputed.
        old_key = [field.name for field, new in zip(old.values, names, strict=False) if new.lower() in in_key]
        stored = stored.withColumns(migrations.repaired_struct_columns(table.history_schema(old_key)))
        stored = drop_constraints(stored.toDF(*(new_names.get(name, name) for name in stored.columns)))
    if rewrites or added:
        by_name = {field.name: field for field in [*stored.schema, *fields]}
        stored = stored.to(T.StructType(list(by_name.values())))
    if old.grain != schema.grain:
        first = DAY.millis_sql("active_from")
        last = f"{DAY.millis_sql('active_to')} + {DAY.step - 1}"
        ends = {
            "active_from": F.expr(schema.grain.from_millis_sql(first)),
            "active_to": F.expr(schema.grain.from_millis_sql(last)),
        }
        stored = schema.recompute_ids(stored.withColumns(ends))
    elif rewrites:
        stored = stored.withColumn("content_hash", schema.content_hash())
    return SchemaPlan(schema, incoming.to(schema.struct_type), stored, added, absent, rewrites, new_names)


def _new_names(old: HistorySchema, renames: Renames) -> dict[str, str]:
    new_names = renames.new_names_for(old.struct_type.names)
    for name in old.struct_type.names:
        if renames.is_renamed(name) and name not in new_names and " " not in old.flags.original_name(name):
            raise LakeError(
                f'renamed_columns renames "{name}" to "{renames.latest_name(name)}", but the history already has both '
                "columns. Remove that rename, or use lake restore to undo the load that added the second column."
            )
    return new_names


def _original_names(old: HistorySchema, names: list[str], renames: Renames) -> dict[str, str]:
    """
    Returns the new value of `ColumnFlags.first_names`.

    A new column takes its oldest name in `renamed_columns`, so that the ids do not depend on which snapshot was loaded
    first.
    """
    originals = [old.flags.original_name(name) for name in old.struct_type.names]
    taken = {name.lower() for name in originals}
    for name in names[len(originals) :]:
        stem = renames.oldest_name(name)
        choices = chain([] if renames.is_renamed(name) else [stem], (f"{stem} {number}" for number in count(2)))
        originals.append(next(choice for choice in choices if choice.lower() not in taken))
        taken.add(originals[-1].lower())
    return {
        name.lower(): original
        for name, original in zip(names, originals, strict=True)
        if original.lower() != name.lower()
    }


def _resolve_columns(incoming: DataFrame, names: Sequence[str], setting: str) -> list[str]:
    found = []
    spellings = defaultdict(list)
    for actual in incoming.columns:
        spellings[actual.lower()].append(actual)
    for name in names:
        matches = spellings[name.lower()]
        if not matches:
            raise LakeError(
                f'{setting} names "{name}", which the snapshot lacks. Its columns are: {", ".join(incoming.columns)}.'
            )
        if len(matches) > 1:
            raise LakeError(f'Two columns are named "{name}". Rename or drop one of them.')
        found += matches
    return found
