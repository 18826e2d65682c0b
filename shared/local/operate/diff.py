"""Compares the state of a history table on two dates, for `lake diff` and `lake report`."""

import datetime as dt

from local.operate.stored_json import Json, read_load_log
from local.query import QueryError
from local.query.delta_log import DeltaLog
from local.query.duckdb_connection import Connection, delta_arguments, quote_identifier
from medallion_lake.history.column_flags import ColumnFlags
from medallion_lake.history.grain import DAY, TIMESTAMP, format_millis, last_moment_of, millis_of
from medallion_lake.history.kinds import HistoryKind, kind_after

_KINDS = ("added", "removed", "changed")


def diff(connection: Connection, warehouse: str, spec: Json, dates: list[str | None], limit: int | None) -> Json:
    table = HistoryReader(connection, warehouse, spec)
    return table.mask_diff(table.diff(dates[0], dates[1], limit)) | {"key_types": table.key_types()}


class HistoryReader:
    """Reads a history table with DuckDB. Values are returned as text, so that no digit is lost."""

    def __init__(self, connection: Connection, warehouse: str, spec: Json) -> None:
        location = f"{warehouse}/{spec['tables'][0]['path']}"
        log = DeltaLog(connection, location)
        log.require_intact_commits(log.latest)
        _, entry, dates = read_load_log(connection, location, log)
        if not entry or not entry.business_key:
            raise QueryError(f"{spec['id']} has no recorded history yet. Load it with: lake run {spec['id']}")
        connection.execute(f"CREATE OR REPLACE VIEW history AS FROM delta_scan({delta_arguments(location)})")
        names = connection.view("history").columns
        # Columns that later loads added come after the audit columns.
        audit = names[names.index("version_id") : names.index("updated_at") + 1]
        self._connection = connection
        self._masked_columns = spec["masked_columns"]
        self.grain = DAY if connection.sql("SELECT active_from FROM history").types == ["DATE"] else TIMESTAMP
        self._dates = None if kind_after(entry) == HistoryKind.CHANGES else dates()
        self._key = [name for name in names if name.lower() in entry.business_key]
        self._values = [name for name in names if name not in self._key + audit]
        self._untracked = ColumnFlags.from_properties(log.state(log.latest)[1]).untracked

    def diff(self, first: str | None, last: str | None, limit: int | None) -> Json:
        """
        Returns the keys that were added, removed or changed between two dates. A date without a time means the end of
        that day. By default, the latest loaded date is compared with the loaded date before it.
        """
        first, last = (self.grain.truncate(date) if date and self.grain == DAY else date for date in (first, last))
        end = last and last_moment_of(last)
        latest, *earlier = self.latest_dates(2, end) or [last or str(dt.date.today())]
        start = last_moment_of(first) if first else next(iter(earlier), self.grain.truncate(latest, -1))
        first = first or start
        last = last or latest
        end = end or latest
        moment = "?::DATE" if self.grain == DAY else "?::TIMESTAMPTZ"
        # A version that is in effect on both dates has not changed, so the join leaves it out.
        side = f"""SELECT row({", ".join(map(quote_identifier, self._key))}) AS key,
            {_text_list(self._key)} AS key_texts,
            {_text_list(self._values)} AS texts, content_hash FROM history
            WHERE {moment} BETWEEN active_from AND active_to AND {moment} NOT BETWEEN active_from AND active_to"""
        self._connection.execute(
            f"""CREATE OR REPLACE TEMP TABLE changes AS SELECT
                CASE WHEN old.content_hash IS NULL THEN 'added'
                    WHEN new.content_hash IS NULL THEN 'removed' ELSE 'changed' END AS kind,
                row_number() OVER (PARTITION BY kind ORDER BY coalesce(new.key, old.key)) AS place,
                coalesce(new.key_texts, old.key_texts) AS key, old.texts AS old, new.texts AS new
            FROM ({side}) AS old FULL JOIN ({side}) AS new ON old.key IS NOT DISTINCT FROM new.key
            WHERE old.content_hash IS DISTINCT FROM new.content_hash""",
            list(map(self.grain.truncate, (start, end, end, start))),
        )
        counts = dict(self._connection.execute("SELECT kind, count(*) FROM changes GROUP BY kind").fetchall())
        changes: dict[str, list[Json]] = {kind: [] for kind in _KINDS}
        query = "SELECT kind, key, old, new FROM changes WHERE place <= coalesce(?, place) ORDER BY place"
        for kind, key_texts, old, new in self._connection.execute(query, [limit]).fetchall():
            change: Json = {"key": dict(zip(self._key, key_texts, strict=True))}
            if kind == "changed":
                pairs = zip(self._values, old, new, strict=True)
                change["columns"] = {
                    name: {"old": old_text, "new": new_text}
                    for name, old_text, new_text in pairs
                    if old_text != new_text and name.lower() not in self._untracked
                }
            else:
                change["values"] = dict(zip(self._values, new or old or [], strict=True))
            changes[kind].append(change)
        return {"from": first, "to": last, "counts": {kind: counts.get(kind, 0) for kind in _KINDS}, **changes}

    def key_types(self) -> list[tuple[str, str]]:
        """Returns the name and DuckDB type of each key column. A masked column is text."""
        view = self._connection.view("history")
        types = dict(zip(view.columns, map(str, view.types), strict=True))
        return [(name, "VARCHAR" if name.lower() in self._masked_columns else types[name]) for name in self._key]

    def latest_dates(self, limit: int, until: str | None = None) -> list[str]:
        """Returns the loaded dates, newest first. For a change feed, these are the times when versions start or end."""
        if self._dates is not None:
            return [date for date in reversed(self._dates) if date <= (until or date)][:limit]
        ends = f"[epoch_ms(active_from), epoch_ms(active_to) + {self.grain.step}]"
        query = (
            f"SELECT DISTINCT * FROM (SELECT unnest({ends}) AS ms FROM history) WHERE ms <= ? ORDER BY ms DESC LIMIT ?"
        )
        return [
            format_millis(millis)
            for (millis,) in self._connection.execute(query, [millis_of(until or "9999-12-31"), limit]).fetchall()
        ]

    def changes_by_column(self) -> list[tuple[str, int]]:
        """Counts how often each column differs between adjacent versions of a key. The highest count comes first."""
        tracked = [name for name in self._values if name.lower() not in self._untracked]
        counts = ", ".join(
            f"count_if(old.{name} IS DISTINCT FROM new.{name})" for name in map(quote_identifier, tracked)
        )
        same_key = " AND ".join(
            f"old.{name} IS NOT DISTINCT FROM new.{name}" for name in map(quote_identifier, self._key)
        )
        follows = f"old.status != 'current' AND epoch_ms(new.active_from) = epoch_ms(old.active_to) + {self.grain.step}"
        query = f"SELECT {counts} FROM history old JOIN history new ON {same_key} AND {follows}"
        totals = zip(tracked, self._connection.execute(query).fetchall()[0], strict=True) if tracked else ()
        return sorted(((name, int(count)) for name, count in totals if count), key=lambda total: -total[1])

    def timelines(self, keys: list[Json], limit: int) -> list[Json]:
        """Returns the start and end of each key's last `limit` versions."""
        query = f"""SELECT list_position(?::VARCHAR[][], {_text_list(self._key)}) AS __place,
            epoch_ms(active_from), epoch_ms(active_to) FROM history WHERE __place IS NOT NULL
            QUALIFY row_number() OVER (PARTITION BY __place ORDER BY active_from DESC) <= {limit}
            ORDER BY active_from"""
        rows = self._connection.execute(query, [[list(key.values()) for key in keys]]).fetchall()
        return [
            {
                "key": self._mask(key),
                "versions": [
                    list(map(format_millis, ends)) for row_position, *ends in rows if row_position == position
                ],
            }
            for position, key in enumerate(keys, 1)
        ]

    def mask_diff(self, unmasked: Json) -> Json:
        """Replaces the values of masked columns with "***"."""
        return unmasked | {
            kind: [{part: self._mask(values) for part, values in change.items()} for change in unmasked[kind]]
            for kind in _KINDS
        }

    def _mask(self, values: Json) -> Json:
        return {
            name: _mask_value(value) if name.lower() in self._masked_columns else value
            for name, value in values.items()
        }


def _mask_value(value: Json | str | None) -> Json | str | None:
    if isinstance(value, dict):
        return {side: _mask_value(text) for side, text in value.items()}
    return None if value is None else "***"


def _text_list(names: list[str]) -> str:
    """Returns the SQL for a list of the columns' values, each cast to text."""
    return f"[{', '.join(f'{quote_identifier(name)}::VARCHAR' for name in names)}]::VARCHAR[]"
