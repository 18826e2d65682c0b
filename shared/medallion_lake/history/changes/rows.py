"""Reads the time, the order and the kind of each change from the columns of the incoming rows."""

import re
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.history.changes.journal import NO_ORDER
from medallion_lake.history.changes.ordering.position import POSITION_COLUMN, SEPARATOR
from medallion_lake.history.config import HistoryConfig
from medallion_lake.history.grain import TIMESTAMP, parse_time_sql
from medallion_lake.history.reserved_names import is_excluded_by_default
from medallion_lake.history.schema import DATE_COLUMN, in_utc
from medallion_lake.tables.columns import column, quote_name

OP_COLUMN = "_change_op"
TIME_COLUMN = "_change_time"
UNAVAILABLE_COLUMN = "_change_unavailable"
FEED_COLUMNS = (OP_COLUMN, TIME_COLUMN, POSITION_COLUMN, UNAVAILABLE_COLUMN)
"""The columns that a change feed adds. The operation codes are Debezium's: r, c, u, d and t."""
ARRIVAL_COLUMN = "__arrival"
"""An optional column with a number that increases in the order in which the rows arrived."""

_CHANGE_METADATA_NAME = re.compile(r"op|.*(operation|action|delet|remov|change|cdc|event).*|_.*|meta_.*")
_HAS_ZONE = r"(?i):\d+(\.\d*)?\s*([+-]\d|[a-z])"


def referenced_columns(rows: DataFrame, expression: Column) -> list[str]:
    """Returns the columns that the expression reads, in lower case."""
    attributes = rows.select(expression)._jdf.queryExecution().analyzed().references().toSeq()
    return [attributes.apply(index).name().lower() for index in range(attributes.size())]


@dataclass(frozen=True)
class ChangeRows:
    """Incoming changes, with the settings that say how to interpret them."""

    rows: DataFrame
    """If the rows come from the loads of several dates, `DATE_COLUMN` has the date of each row's load."""
    config: HistoryConfig
    time: str | None
    order: Sequence[str]
    deleted_when: Column | None
    feed: str | None = None
    """The change feed that the rows come from, if any. Rows from a feed have the `FEED_COLUMNS`."""

    @cached_property
    def is_delete(self) -> Column:
        by_feed = F.col(OP_COLUMN) == "d" if self.feed else F.lit(False)
        return by_feed if self.deleted_when is None else self.deleted_when | by_feed

    @property
    def problem(self) -> Column:
        """Returns a column with the reason why a row is not a valid change, or NULL for a valid row."""
        has_key = F.col(OP_COLUMN) != "t" if self.feed else F.lit(True)
        problems = [F.when(has_key & column(name).isNull(), f"has no {name}") for name in self._key]
        if self.time:
            problems.append(F.when(self.time_column().isNull(), f"has no time in {self.time}"))
        return F.coalesce(*problems)

    @property
    def ordering_feed(self) -> str | None:
        """Returns the feed, or None if the config orders the changes by columns other than the feed's own."""
        uses_feed_columns = [name.lower() for name in (self.time or "", *self.order)] == [TIME_COLUMN, POSITION_COLUMN]
        return self.feed if uses_feed_columns else None

    def business_columns(self) -> list[str]:
        """Returns the business columns. By default, columns that only describe the change are excluded."""
        if self.config.business_columns is not None:
            return list(self.config.business_columns)
        metadata = [self.time or "", *self.order, *referenced_columns(self.rows, self.is_delete)]
        excluded = {self.config.renames.latest_name(name).lower() for name in metadata}
        return [name for name in self._default_columns if name.lower() not in excluded]

    def excluded_column_warnings(self) -> list[str]:
        """Returns a warning for each column that is excluded because `deleted_when` reads it, but may also be data."""
        kept = {name.lower() for name in (*self.business_columns(), *self._key, *self.config.untracked_columns)}
        read = [] if self.config.business_columns is not None else referenced_columns(self.rows, self.is_delete)
        return [
            f'The history leaves out "{name}", since deleted_when reads it. To keep it, list it in business_columns.'
            for name in read
            if name not in kept and not _CHANGE_METADATA_NAME.fullmatch(name)
        ]

    def with_journal_columns(self, date: str) -> DataFrame:
        """Returns the rows with `__at`, `__order`, `__kind` and `__lacks` added. `date` is the date of their load."""
        kind = F.when(self.is_delete, "delete")
        lacks = F.lit(None).cast("array<string>")
        if self.feed:
            op = F.col(OP_COLUMN)
            lacks = F.col(UNAVAILABLE_COLUMN)
            kind = (
                kind.when(op == "t", "truncate")
                .when(op == "r", "read")
                .when((op == "c") & (F.size(lacks) > 0), "moved")
            )
        if self.time:
            change_time = self.time_column()
        elif DATE_COLUMN in self.rows.columns:
            change_time = _parse_time_column(DATE_COLUMN)
        else:
            change_time = F.expr(TIMESTAMP.sql(date))
        journal_columns = {
            "__at": change_time,
            "__order": self._order(),
            "__kind": kind.otherwise("row"),
            "__lacks": lacks,
        }
        return self.rows.withColumns(journal_columns)

    def keep_last_arrivals(self) -> "ChangeRows":
        """Keeps only the last change to arrive among those with the same load date, key, time and order."""
        order_columns = [self.time_column()] if self.time else []
        order_columns += [column(self._field(name, "changes.order").name) for name in self.order]
        last = F.max(ARRIVAL_COLUMN).over(Window.partitionBy(DATE_COLUMN, *map(column, self._key), *order_columns))
        return replace(
            self, rows=self.rows.withColumn("__last", last).filter(f"{ARRIVAL_COLUMN} = __last").drop("__last")
        )

    def time_column(self) -> Column:
        """Returns each change's time, or NULL where it has none. `time` must be set."""
        assert self.time
        field = self._field(self.time, "changes.time")
        if field.dataType == T.StringType():
            moment = _parse_time_column(field.name)
        elif isinstance(field.dataType, T.DateType | T.TimestampType | T.TimestampNTZType):
            moment = in_utc(column(field.name), field.dataType.simpleString())
        else:
            raise LakeError(
                f'changes.time names "{self.time}", which is {field.dataType.simpleString()}. Make it a timestamp in a '
                f"transform, for example with timestamp_millis({field.name}), or list it under changes.order."
            )
        return F.when(moment.between("0001-01-02", "9999-12-30"), moment)

    def _order(self) -> Column:
        fields = [self._field(name, "changes.order") for name in self.order]
        if maps := [field.name for field in fields if "map<" in field.dataType.simpleString()]:
            raise LakeError(f'changes.order names "{maps[0]}", which holds a map. Use a number, time or string column.')
        if self.ordering_feed == "debezium":
            return F.when(
                column(POSITION_COLUMN).isNotNull(), F.struct(self._position_with_offset().alias(POSITION_COLUMN))
            )
        if fields:
            # Integers are stored as bigint, so that the source can widen the column without a rebuild.
            types = ["bigint" if isinstance(field.dataType, T.IntegralType) else field.dataType for field in fields]
            values = [
                column(field.name).cast(data_type).alias(field.name.lower())
                for field, data_type in zip(fields, types, strict=True)
            ]
            is_known = F.expr(" OR ".join(f"{quote_name(field.name)} IS NOT NULL" for field in fields))
            return F.when(is_known, F.struct(*values))
        if self.time:
            return F.lit(None).cast(f"struct<{NO_ORDER}:int>")
        # Without a time or an order, a later run for the same date overrides an earlier run.
        arrival = F.col(ARRIVAL_COLUMN) if ARRIVAL_COLUMN in self.rows.columns else F.lit(0).cast("long")
        return F.struct(F.lit(time.time_ns()).alias("run"), arrival.alias("arrival"))

    def _position_with_offset(self) -> Column:
        """
        Returns the position, with the Kafka offset added if the position lacks it.

        Earlier releases stored only the log coordinates. The Kafka offset orders changes that have the same
        coordinates.
        """
        position = column(POSITION_COLUMN)
        if not {"_kafka_topic", "_kafka_partition", "_kafka_offset"} <= set(self.rows.columns):
            return position
        file = F.concat_ws("/", "_kafka_topic", "_kafka_partition")
        line = F.format_string("%018d", "_kafka_offset")
        full_position = F.concat_ws(SEPARATOR, position, F.lit(""), F.lit(""), file, line)
        return F.when(position.contains(SEPARATOR), position).otherwise(full_position)

    @property
    def _default_columns(self) -> list[str]:
        return [name for name in self.rows.columns if not is_excluded_by_default(name)]

    @property
    def _key(self) -> list[str]:
        return [self._field(name, "business_key").name for name in self.config.business_key]

    def _field(self, name: str, setting: str) -> T.StructField:
        fields = {field.name.lower(): field for field in self.rows.schema}
        found = fields.get(name.lower()) or fields.get(self.config.renames.latest_name(name).lower())
        if not found:
            known = ", ".join(other for other in self.rows.columns if not other.startswith("__"))
            raise LakeError(f'{setting} names "{name}", which the changes lack. Their columns are: {known}.')
        return found


def _parse_time_column(name: str) -> Column:
    """Parses a string column as a timestamp. A time without a zone is read as UTC, whatever the session's zone."""
    time = F.expr(parse_time_sql(quote_name(name)))
    without_zone = F.expr(
        f"if({parse_time_sql(quote_name(name))} IS NULL, NULL, try_cast({quote_name(name)} AS timestamp_ntz))"
    )
    needs_no_conversion = (F.current_timezone() == "UTC") | column(name).rlike(_HAS_ZONE)
    return F.when(needs_no_conversion, time).otherwise(in_utc(without_zone, "timestamp_ntz"))
