"""Defines how to connect to each kind of database, and how to select values so that no driver rounds or shifts them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from runtime.files.cells.exact import ANY_DECIMAL, decimal_type

TIMEOUT_SECONDS = 8


class JdbcColumn(NamedTuple):
    """A column, as JDBC's metadata describes it."""

    label: str
    code: int
    """The type's code in java.sql.Types."""
    type: str
    """The database's name for the type, in lower case."""
    precision: int
    scale: int


class ColumnSelection(NamedTuple):
    """How to select one column from the database."""

    type: str
    """The column's type in bronze."""
    sql: str = "{}"
    """The expression to select, in which `{}` or `{0}` is a placeholder for the column."""
    transfer_type: str = "string"
    """The Spark type in which JDBC delivers the value."""


@dataclass(frozen=True)
class Dialect:
    driver: str
    select_column: Callable[[JdbcColumn], ColumnSelection]
    properties: dict[str, str]
    quotes: str = '""'
    session_init_sql: str = ""
    """The SQL that each connection runs before it reads rows."""
    fetch_size: int = 10_000
    socket_timeout_property: str = ""
    """The property that sets the timeout for any response, in milliseconds, if no other property covers the login."""

    def quote_identifier(self, name: str) -> str:
        return self.quotes[0] + name.replace(self.quotes[1], self.quotes[1] * 2) + self.quotes[1]


def _native(type_name: str) -> ColumnSelection:
    """Selects a column unchanged, for a type that JDBC transfers exactly."""
    return ColumnSelection(type_name, "{}", type_name)


# The keys are codes of java.sql.Types.
_NATIVE_TYPES = {
    **dict.fromkeys((-7, 16), "boolean"),
    **dict.fromkeys((-6, 5, 4), "int"),
    -5: "bigint",
    **dict.fromkeys((7, 100), "float"),
    **dict.fromkeys((6, 8, 101), "double"),
    **dict.fromkeys((-2, -3, -4, 2004), "binary"),
}
_TEXT_CODES = (1, 12, -1, -15, -9, -16)
# JDBC's timestamps without and with a zone, and SQL Server's datetimeoffset.
_TIMESTAMP_CODES = (93, 2014, -155)


def _select_standard(column: JdbcColumn) -> ColumnSelection:
    if column.code in _NATIVE_TYPES:
        return _native(_NATIVE_TYPES[column.code])
    if column.code in (2, 3):
        return ColumnSelection(decimal_type(column.precision, column.scale))
    if column.code in _TIMESTAMP_CODES:
        return ColumnSelection("timestamp")
    return ColumnSelection("date" if column.code == 91 else "string")


_POSTGRES_NATIVE_TYPES = {
    **dict.fromkeys(("int2", "int4", "smallserial", "serial"), "int"),
    **dict.fromkeys(("int8", "bigserial"), "bigint"),
    **{"float4": "float", "float8": "double", "bool": "boolean"},
}


def _select_postgres(column: JdbcColumn) -> ColumnSelection:
    if column.code == 2003:
        item = _select_postgres(column._replace(code=0, type=column.type.removeprefix("_")))
        type_name = "string" if item.type == "binary" else item.type
        return ColumnSelection(
            f"array<{type_name}>",
            "to_json({}::numeric[]::text[])::text" if item.type == ANY_DECIMAL else "to_json({}::text[])::text",
        )
    if column.type in (*_POSTGRES_NATIVE_TYPES, "bytea"):
        return _native(_POSTGRES_NATIVE_TYPES.get(column.type, "binary"))
    if column.type == "money":
        return ColumnSelection(ANY_DECIMAL, "{}::numeric::text")
    if column.type == "timestamptz":
        # Spark takes twice as long to parse a timestamp that has a time zone.
        return ColumnSelection("timestamp", "({} AT TIME ZONE 'UTC')::text")
    type_names = {"numeric": decimal_type(column.precision, column.scale), "date": "date", "timestamp": "timestamp"}
    type_name = type_names.get(column.type, "string")
    # A cast would remove the padding from char(n).
    return ColumnSelection(type_name, "{}" if column.type == "bpchar" else "{}::text")


def _select_mysql(column: JdbcColumn) -> ColumnSelection:
    name = column.type.removesuffix(" unsigned")
    if name == "bit" or column.type == "bigint unsigned":
        is_small = name == "bit" and column.precision < 64
        return ColumnSelection("bigint" if is_small else "decimal(20,0)", "CAST(CAST({} AS unsigned) AS char)")
    if name == "float":
        # As text, the server would return only six digits of a float.
        return ColumnSelection("float", "{} + 0e0", "double")
    if column.type in ("int unsigned", "year"):
        return ColumnSelection("int" if name == "year" else "bigint", "{} + 0", "bigint")
    selection = _select_standard(column)
    if selection.transfer_type == "string" and column.code not in _TEXT_CODES:
        return selection._replace(sql="CAST({} AS char)")
    return selection


_ORACLE_INSTANT = ColumnSelection("timestamp", "LTRIM(TO_CHAR(SYS_EXTRACT_UTC({}), 'SYYYY-MM-DD HH24:MI:SS.FF9'))")
# The keys are codes of oracle.jdbc.OracleTypes. Spark rejects a query that returns most of these types, so the server
# converts them to text.
_ORACLE_SELECTIONS = {
    -101: _ORACLE_INSTANT,
    -102: _ORACLE_INSTANT,
    -103: ColumnSelection("string", "TO_CHAR({})"),
    -104: ColumnSelection("string", "TO_CHAR({})"),
    -8: ColumnSelection("string", "CAST({} AS varchar2(4000))"),
    2009: ColumnSelection("string", "XMLSERIALIZE(CONTENT {} AS CLOB)"),
    2016: ColumnSelection("string", "JSON_SERIALIZE({} RETURNING CLOB)"),
}


def _select_oracle(column: JdbcColumn) -> ColumnSelection:
    return _ORACLE_SELECTIONS.get(column.code) or _select_standard(column)


# A plain cast would round floats and money, and cut the seconds off a datetime.
_VARIANT_AS_TEXT = """CASE
    WHEN SQL_VARIANT_PROPERTY({0}, 'BaseType') IN ('float', 'real')
    THEN CONVERT(nvarchar(max), CAST({0} AS float), 3)
    WHEN SQL_VARIANT_PROPERTY({0}, 'BaseType') IN ('money', 'smallmoney')
    THEN CONVERT(nvarchar(max), CAST({0} AS money), 2)
    WHEN SQL_VARIANT_PROPERTY({0}, 'BaseType') IN ('datetime', 'smalldatetime')
    THEN CONVERT(nvarchar(max), CAST({0} AS datetime), 121)
    WHEN SQL_VARIANT_PROPERTY({0}, 'BaseType') IN ('binary', 'varbinary')
    THEN CONVERT(nvarchar(max), CAST({0} AS varbinary(8000)), 1)
    ELSE CAST({0} AS nvarchar(max)) END"""


def _select_sql_server(column: JdbcColumn) -> ColumnSelection:
    return ColumnSelection("string", _VARIANT_AS_TEXT) if column.type == "sql_variant" else _select_standard(column)


_SECONDS, _MILLISECONDS = str(TIMEOUT_SECONDS), str(TIMEOUT_SECONDS * 1000)

POSTGRES = Dialect(
    "org.postgresql.Driver",
    _select_postgres,
    {"loginTimeout": _SECONDS, "connectTimeout": _SECONDS, "tcpKeepAlive": "true"},
    # A synchronized scan may start in the middle of a table, and an unchanged table would then give another file.
    session_init_sql=(
        "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY; {snapshot} SET LOCAL TIME ZONE 'UTC'; "
        "SET LOCAL synchronize_seqscans = off"
    ),
)
MYSQL = Dialect(
    "com.mysql.cj.jdbc.Driver",
    _select_mysql,
    {
        "connectTimeout": _MILLISECONDS,
        "tinyInt1isBit": "false",
        "yearIsDateType": "false",
        "connectionTimeZone": "+00:00",
        "forceConnectionTimeZoneToSession": "true",
    },
    quotes="``",
    session_init_sql="SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ",
    # With any other fetch size, the driver holds all the rows in memory.
    fetch_size=-(2**31),
    socket_timeout_property="socketTimeout",
)
SQL_SERVER = Dialect(
    "com.microsoft.sqlserver.jdbc.SQLServerDriver", _select_sql_server, {"loginTimeout": _SECONDS}, "[]"
)
# One query sees one snapshot at every isolation level of Oracle and Redshift.
DIALECTS = {
    "postgresql": POSTGRES,
    "mysql": MYSQL,
    "mariadb": MYSQL,
    "sqlserver": SQL_SERVER,
    "oracle": Dialect("oracle.jdbc.OracleDriver", _select_oracle, {"oracle.net.CONNECT_TIMEOUT": _MILLISECONDS}),
    "redshift": Dialect("com.amazon.redshift.jdbc42.Driver", _select_standard, {"loginTimeout": _SECONDS}),
}


def get_dialect(url: str) -> Dialect:
    return DIALECTS[url.split(":")[1]]
