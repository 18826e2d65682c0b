"""What a history shows on one day against another."""

import datetime as dt

from local.operate.stored_json import Json, read_load_log
from local.query import QueryError
from local.query.connection import Connection, delta_arguments, quote_identifier
from local.query.delta_log import DeltaLog
from medallion_lake.history.column_flags import ColumnFlags
from medallion_lake.history.grain import DAY, TIMESTAMP, format_millis, last_moment_of, millis_of
from medallion_lake.history.kinds import HistoryKind, kind_after

_KINDS = ("added", "removed", "changed")


def diff(connection: Connection, warehouse: str, spec: Json, dates: list[str | None], limit: int | None) -> Json:
    table = HistoryReader(connection, warehouse, spec)
    return table.masked(table.diff(dates[0], dates[1], limit)) | {"key_types": table.key_types()}


class HistoryReader:
    """Values come as text, so that no digit is lost."""

    def __init__(self, connection: Connection, warehouse: str, spec: Json) -> None:
        location = f"{warehouse}/{spec['tables'][0]['path']}"
        log = DeltaLog(connection, location)
        log.require_intact_commits(log.latest)
        _, entry, dates = read_load_log(connection, location, log)
        if not entry or not entry.business_key:
            raise QueryError(f"{spec['id']} has no recorded history yet. Load it with: lake run {spec['id']}")
        connection.execute(f"CREATE OR REPLACE VIEW history AS FROM delta_scan({delta_arguments(location)})")
        names = connection.view("history").columns
        # Columns that later loads added stand after the audit columns.
        audit = names[names.index("version_id") : names.index("updated_at") + 1]
        self._connection, self._hidden = connection, spec["masked_columns"]
        self.grain = DAY if connection.sql("SELECT active_from FROM history").types == ["DATE"] else TIMESTAMP
        self._dates = None if kind_after(entry) == HistoryKind.CHANGES else dates()
        self._key = [name for name in names if name.lower() in entry.business_key]
        self._values = [name for name in names if name not in self._key + audit]
        self._untracked = ColumnFlags.from_properties(log.state(log.latest)[1]).untracked

    def diff(self, first: str | None, last: str | None, limit: int | None) -> Json:
        """By default, the latest loaded date against the one before. A day stands for its end."""
        first, last = (self.grain.truncate(it) if it and self.grain == DAY else it for it in (first, last))
        end = last and last_moment_of(last)
        shown, *earlier = self.latest_dates(2, end) or [last or str(dt.date.today())]
        start = last_moment_of(first) if first else next(iter(earlier), self.grain.truncate(shown, -1))
        first, last, end = first or start, last or shown, end or shown
        at = "?::DATE" if self.grain == DAY else "?::TIMESTAMPTZ"
        # A version that is in force on both days is no change, so only the others are joined.
        side = f"""SELECT row({", ".join(map(quote_identifier, self._key))}) AS key,
            {_text_list(self._key)} AS key_texts,
            {_text_list(self._values)} AS texts, content_hash FROM history
            WHERE {at} BETWEEN active_from AND active_to AND {at} NOT BETWEEN active_from AND active_to"""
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
        found: dict[str, list[Json]] = {kind: [] for kind in _KINDS}
        query = "SELECT kind, key, old, new FROM changes WHERE place <= coalesce(?, place) ORDER BY place"
        for kind, key_texts, old, new in self._connection.execute(query, [limit]).fetchall():
            change: Json = {"key": dict(zip(self._key, key_texts, strict=True))}
            if kind == "changed":
                pairs = zip(self._values, old, new, strict=True)
                change["columns"] = {
                    name: {"old": was, "new": now}
                    for name, was, now in pairs
                    if was != now and name.lower() not in self._untracked
                }
            else:
                change["values"] = dict(zip(self._values, new or old or [], strict=True))
            found[kind].append(change)
        return {"from": first, "to": last, "counts": {kind: counts.get(kind, 0) for kind in _KINDS}, **found}

    def key_types(self) -> list[tuple[str, str]]:
        """Returns the name and DuckDB type of each key column. A masked column is text."""
        view = self._connection.view("history")
        types = dict(zip(view.columns, map(str, view.types), strict=True))
        return [(name, "VARCHAR" if name.lower() in self._hidden else types[name]) for name in self._key]

    def latest_dates(self, most: int, until: str | None = None) -> list[str]:
        """Those that were loaded, or for changes those at which a version began or was ended. Newest first."""
        if self._dates is not None:
            return [date for date in reversed(self._dates) if date <= (until or date)][:most]
        ends = f"[epoch_ms(active_from), epoch_ms(active_to) + {self.grain.step}]"
        query = (
            f"SELECT DISTINCT * FROM (SELECT unnest({ends}) AS it FROM history) WHERE it <= ? ORDER BY it DESC LIMIT ?"
        )
        return [
            format_millis(it)
            for (it,) in self._connection.execute(query, [millis_of(until or "9999-12-31"), most]).fetchall()
        ]

    def changes_by_column(self) -> list[tuple[str, int]]:
        """How often each differs from the version that ended just before. The most frequent comes first."""
        tracked = [name for name in self._values if name.lower() not in self._untracked]
        counts = ", ".join(f"count_if(old.{it} IS DISTINCT FROM new.{it})" for it in map(quote_identifier, tracked))
        same_key = " AND ".join(f"old.{it} IS NOT DISTINCT FROM new.{it}" for it in map(quote_identifier, self._key))
        follows = f"old.status != 'current' AND epoch_ms(new.active_from) = epoch_ms(old.active_to) + {self.grain.step}"
        query = f"SELECT {counts} FROM history old JOIN history new ON {same_key} AND {follows}"
        found = zip(tracked, self._connection.execute(query).fetchall()[0], strict=True) if tracked else ()
        return sorted(((name, int(count)) for name, count in found if count), key=lambda it: -it[1])

    def timelines(self, keys: list[Json], most: int) -> list[Json]:
        """Each key's last versions."""
        query = f"""SELECT list_position(?::VARCHAR[][], {_text_list(self._key)}) AS __place,
            epoch_ms(active_from), epoch_ms(active_to) FROM history WHERE __place IS NOT NULL
            QUALIFY row_number() OVER (PARTITION BY __place ORDER BY active_from DESC) <= {most} ORDER BY active_from"""
        rows = self._connection.execute(query, [[list(key.values()) for key in keys]]).fetchall()
        return [
            {"key": self._mask(key), "versions": [list(map(format_millis, ends)) for at, *ends in rows if at == place]}
            for place, key in enumerate(keys, 1)
        ]

    def masked(self, found: Json) -> Json:
        return found | {
            kind: [{part: self._mask(values) for part, values in change.items()} for change in found[kind]]
            for kind in _KINDS
        }

    def _mask(self, values: Json) -> Json:
        return {name: _stars(value) if name.lower() in self._hidden else value for name, value in values.items()}


def _stars(value: Json | str | None) -> Json | str | None:
    if isinstance(value, dict):
        return {side: _stars(text) for side, text in value.items()}
    return None if value is None else "***"


def _text_list(names: list[str]) -> str:
    """SQL for the columns' values as a list of texts."""
    return f"[{', '.join(f'{quote_identifier(name)}::VARCHAR' for name in names)}]::VARCHAR[]"
