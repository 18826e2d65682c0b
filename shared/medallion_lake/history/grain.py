"""
Defines a history's unit of time, which is either the day or the millisecond in UTC.

A moment is a date or a time. Each moment has exactly one text form: 2026-01-31 for midnight, and
2026-01-31T09:30:00.000Z for any other time. The text forms sort in chronological order.

Moments reach Spark as SQL that does not depend on the session's time zone. They are not passed as Python values,
because Py4J would convert those with the JVM's time zone and calendar.

Readers that run without Spark also import this module.
"""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass

_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.timezone.utc)
_MILLISECOND = dt.timedelta(milliseconds=1)
_MILLIS_PER_DAY = 86_400_000
_LAST_MOMENT = "9999-12-31T23:59:59.999Z"


def millis_of(moment: dt.date | str) -> int:
    """
    Returns the milliseconds since 1970, and raises ValueError for text that is not a date or a time.

    A date is read as its midnight, and a time without a zone is read as UTC.
    """
    time = dt.datetime.fromisoformat(str(moment).replace("Z", "+00:00"))
    return (time.replace(tzinfo=time.tzinfo or dt.timezone.utc) - _EPOCH) // _MILLISECOND


def format_millis(millis: int) -> str:
    """Returns the text form of a moment that is given in milliseconds since 1970."""
    text = (_EPOCH + millis * _MILLISECOND).isoformat(timespec="milliseconds")
    return text.replace("+00:00", "Z") if millis % _MILLIS_PER_DAY else text[:10]


def last_moment_of(moment: dt.date | str) -> str:
    """Returns the last millisecond of a date, because a date is read as of its end. A time is not moved."""
    is_day = "T" not in str(moment).replace(" ", "T")
    return format_millis(millis_of(moment) + (_MILLIS_PER_DAY - 1 if is_day else 0))


@dataclass(frozen=True)
class Grain:
    name: str
    type: str
    """The SQL type of `active_from` and `active_to`."""
    step: int
    """The length of one unit, in milliseconds."""

    def truncate(self, moment: dt.date | str, steps: int = 0) -> str:
        """Returns the day or the millisecond that contains the moment, moved forward by `steps` units."""
        return format_millis((millis_of(moment) // self.step + steps) * self.step)

    def read_time(self, date: str) -> str:
        """Returns the moment as of which a load of the date reads its inputs. A day is read at its end."""
        return last_moment_of(date[:10]) if self == DAY else date

    @property
    def open_end(self) -> str:
        """Returns the SQL literal for the `active_to` of a current version."""
        return self.sql(_LAST_MOMENT)

    def sql(self, moment: dt.date | str | None) -> str:
        """Returns a SQL literal for the moment, or a typed NULL if there is no moment."""
        if not moment:
            return f"{self.type}(NULL)"
        return f"date('{self.truncate(moment)}')" if self == DAY else f"timestamp_millis({millis_of(moment)})"

    def sql_list(self, moments: Iterable[str | None]) -> str:
        return ", ".join(map(self.sql, moments))

    def shift_sql(self, sql: str, steps: int) -> str:
        """Returns SQL that adds `steps` units to an expression of this grain's type."""
        return f"date_add({sql}, {steps})" if self == DAY else f"timestamp_millis(unix_millis({sql}) + {steps})"

    def millis_sql(self, sql: str) -> str:
        """Returns SQL that converts an expression of this grain's type to milliseconds since 1970."""
        return f"(unix_date({sql}) * {_MILLIS_PER_DAY}L)" if self == DAY else f"unix_millis({sql})"

    def from_millis_sql(self, millis: str) -> str:
        """Returns SQL that converts milliseconds since 1970 to this grain's type, rounding down."""
        days = f"int(({millis} - pmod({millis}, {_MILLIS_PER_DAY})) div {_MILLIS_PER_DAY})"
        return f"date_from_unix_date({days})" if self == DAY else f"timestamp_millis({millis})"

    def id_text_sql(self, sql: str) -> str:
        """Returns SQL for the text that represents a moment in a version id."""
        return f"string({sql if self == DAY else self.millis_sql(sql)})"


DAY = Grain("day", type="date", step=_MILLIS_PER_DAY)
TIMESTAMP = Grain("timestamp", type="timestamp", step=1)
GRAINS = {grain.name: grain for grain in (DAY, TIMESTAMP)}


def parse_time_sql(text: str) -> str:
    """
    Returns SQL that parses a string expression as a timestamp, or yields NULL unless the string has a full date.

    Spark's own cast would read 45717 as a year, and 09:30 as a time on the current day.
    """
    return rf"try_cast(if({text} RLIKE r'^\s*(\+\d+|\d{{4}})-\d+-\d', {text}, NULL) AS timestamp)"
