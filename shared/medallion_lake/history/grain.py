"""
A history's unit of time: the day, or the millisecond in UTC. Readers without Spark use this too.

A moment has one text, and texts sort as their moments do: 2026-01-31 at midnight, and else 2026-01-31T09:30:00.000Z.
The SQL depends on no session's time zone, where Py4J would hand dates to Java in the JVM's zone and calendar.
"""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass

_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.timezone.utc)
_MILLISECOND = dt.timedelta(milliseconds=1)
_MILLIS_PER_DAY = 86_400_000
_LAST_MOMENT = "9999-12-31T23:59:59.999Z"


def millis_of(moment: dt.date | str) -> int:
    """Since 1970. A day is its start, and a time with no zone is in UTC. Raises ValueError for any other text."""
    time = dt.datetime.fromisoformat(str(moment).replace("Z", "+00:00"))
    return (time.replace(tzinfo=time.tzinfo or dt.timezone.utc) - _EPOCH) // _MILLISECOND


def text_at(millis: int) -> str:
    text = (_EPOCH + millis * _MILLISECOND).isoformat(timespec="milliseconds")
    return text.replace("+00:00", "Z") if millis % _MILLIS_PER_DAY else text[:10]


def end_of(moment: dt.date | str) -> str:
    """To read a day is to read its last moment."""
    is_day = "T" not in str(moment).replace(" ", "T")
    return text_at(millis_of(moment) + (_MILLIS_PER_DAY - 1 if is_day else 0))


@dataclass(frozen=True)
class Grain:
    name: str
    type: str
    """That of `active_from` and `active_to`."""
    step: int
    """In milliseconds."""

    def of(self, moment: dt.date | str, steps: int = 0) -> str:
        """The day or the millisecond that a moment is in, or one so many later."""
        return text_at((millis_of(moment) // self.step + steps) * self.step)

    def until(self, date: str) -> str:
        """Returns the moment as of which a load of the date reads its inputs. A day is read at its end."""
        return end_of(date[:10]) if self == DAY else date

    @property
    def open_end(self) -> str:
        return self.sql(_LAST_MOMENT)

    def sql(self, moment: dt.date | str | None) -> str:
        if not moment:
            return f"{self.type}(NULL)"
        return f"date('{self.of(moment)}')" if self == DAY else f"timestamp_millis({millis_of(moment)})"

    def sql_list(self, moments: Iterable[str | None]) -> str:
        return ", ".join(map(self.sql, moments))

    def shift_sql(self, sql: str, steps: int) -> str:
        return f"date_add({sql}, {steps})" if self == DAY else f"timestamp_millis(unix_millis({sql}) + {steps})"

    def millis(self, sql: str) -> str:
        return f"(unix_date({sql}) * {_MILLIS_PER_DAY}L)" if self == DAY else f"unix_millis({sql})"

    def from_millis_sql(self, millis: str) -> str:
        """As `of`, in SQL."""
        days = f"int(({millis} - pmod({millis}, {_MILLIS_PER_DAY})) div {_MILLIS_PER_DAY})"
        return f"date_from_unix_date({days})" if self == DAY else f"timestamp_millis({millis})"

    def id_text_sql(self, sql: str) -> str:
        """A moment as text, for ids."""
        return f"string({sql if self == DAY else self.millis(sql)})"


DAY, TIMESTAMP = Grain("day", "date", _MILLIS_PER_DAY), Grain("timestamp", "timestamp", 1)
GRAINS = {grain.name: grain for grain in (DAY, TIMESTAMP)}


def time_in(text: str) -> str:
    """In SQL, and NULL without a whole date. Spark's cast takes 45717 for a year, and 09:30 for a time of today."""
    return rf"try_cast(if({text} RLIKE r'^\s*(\+\d+|\d{{4}})-\d+-\d', {text}, NULL) AS timestamp)"
