"""
Formats and parses the `_change_position` of a Debezium change. This module runs on the executors.

The text begins with the change's coordinates in the database's log. The other fields follow, separated by semicolons.
Earlier releases stored only the coordinates.
"""

import re
from typing import NamedTuple
from urllib.parse import quote, unquote

POSITION_COLUMN = "_change_position"
SEPARATOR = ";"
_FIELD_COUNT = 8


class Position(NamedTuple):
    coordinates: str = ""
    """
    The log coordinates, as text that sorts in the order of one log. The text is empty if they are unknown.

    The parts are joined by slashes: PostgreSQL's LSN; MySQL's file number, offset and row; SQL Server's commit LSN,
    change LSN and serial number; or Oracle's commit SCN and SCN.
    """
    sequence: str = ""
    """The change's number within its transaction, if the message has one."""
    read_micros: int | None = None
    """When the connector read the change, by the connector's clock."""
    file: str = ""
    """The file, or the Kafka topic and partition, that the message came in."""
    line: int | None = None
    """The message's line in the file, or its Kafka offset."""
    digest: str = ""
    """A hash that is equal for duplicates of one message. It is empty in positions from earlier releases."""
    server: str = ""
    """The MySQL or MariaDB server that made the change."""
    gtid: str = ""

    def text(self) -> str:
        read, line = _zero_pad(self.read_micros), _zero_pad(self.line)
        fields = (self.coordinates, self.sequence, read, quote(self.file), line, self.digest, self.server, self.gtid)
        return SEPARATOR.join(fields)

    @property
    def binlog_file(self) -> int | None:
        """Returns the number of MySQL's or MariaDB's log file."""
        match = re.fullmatch(r"(\d+)/\d+/\d*", self.coordinates)
        return int(match[1]) if match else None

    @property
    def event(self) -> str:
        """Returns the coordinates without MySQL's row number, which can repeat within a compressed transaction."""
        return self.coordinates if self.binlog_file is None else self.coordinates.rpartition("/")[0] + "/"

    @property
    def transaction(self) -> tuple[str, int] | None:
        """Returns the GTID as the name of a series of transactions, and the number within that series."""
        if match := re.fullmatch(r"(\d+)-\d+-(\d+)", self.gtid):
            # MariaDB numbers a domain's transactions across all of its servers.
            return match[1], int(match[2])
        if match := re.fullmatch(r"(.+):(\d+)", self.gtid):
            return f"{self.server} {match[1]}", int(match[2])
        return None


def parse_position(text: str) -> Position:
    """Parses a position. Any text is accepted, because a transform may have produced it."""
    fields = (text.split(SEPARATOR) + [""] * _FIELD_COUNT)[:_FIELD_COUNT]
    coordinates, sequence, read, file, line, digest, server, gtid = fields
    return Position(
        complete_coordinates(coordinates),
        sequence,
        _parse_number(read),
        unquote(file),
        _parse_number(line),
        digest,
        server,
        gtid,
    )


def complete_coordinates(coordinates: str) -> str:
    """Completes the coordinates of a snapshot row, so that they sort correctly among the coordinates of changes."""
    if coordinates.startswith("/") and coordinates.count("/") == 1:
        # Oracle sends no commit SCN for a snapshot row. The row is as of its SCN.
        return coordinates[1:] + coordinates
    if re.fullmatch(r"[^/]+//", coordinates):
        # SQL Server sends only the last commit's LSN, and the row includes all changes of that commit.
        return coordinates[:-1] + "~/"
    # A row from a MySQL incremental snapshot has the offset 0, which is not a real point in the log.
    return "" if re.fullmatch(r"\d*/0+/0*", coordinates) else coordinates


def _zero_pad(number: int | None) -> str:
    return "" if number is None else f"{number:018}"


def _parse_number(text: str) -> int | None:
    return int(text) if text.isdecimal() else None
