"""How each kind of database is reached, and how its values are asked for so that no driver rounds or shifts them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from runtime.files.cells.exact import ANY_DECIMAL, decimal_type

TIMEOUT_SECONDS = 8


class Described(NamedTuple):
    """A column, as JDBC tells of it."""

    title: str
    code: int
    """Of java.sql.Types."""
    type: str
    """The database's name for it, in lower case."""
    digits: int
    scale: int


class Asked(NamedTuple):
    type: str
    """The one that it gets in bronze."""
    sql: str = "{}"
    """The expression to select, in which `{}` or `{0}` stands for the column."""
    travels_as: str = "string"


@dataclass(frozen=True)
class Dialect:
    driver: str
    ask: Callable[[Described], Asked]
    properties: dict[str, str]
    quotes: str = '""'
    begin: str = ""
    """What each connection that reads rows runs first."""
    fetch_size: int = 10_000
    silence: str = ""
    """The property that limits a wait for any answer, in milliseconds, where no other covers the login."""

    def quoted(self, name: str) -> str:
        return self.quotes[0] + name.replace(self.quotes[1], self.quotes[1] * 2) + self.quotes[1]


def _as_it_is(kind: str) -> Asked:
    return Asked(kind, "{}", kind)


_BY_CODE = {
    **dict.fromkeys((-7, 16), "boolean"),
    **dict.fromkeys((-6, 5, 4), "int"),
    -5: "bigint",
    **dict.fromkeys((7, 100), "float"),
    **dict.fromkeys((6, 8, 101), "double"),
    **dict.fromkeys((-2, -3, -4, 2004), "binary"),
}
_TEXTS = (1, 12, -1, -15, -9, -16)
# JDBC's timestamps without and with a zone, and SQL Server's datetimeoffset.
_TIMESTAMPS = (93, 2014, -155)


def _standard(column: Described) -> Asked:
    if column.code in _BY_CODE:
        return _as_it_is(_BY_CODE[column.code])
    if column.code in (2, 3):
        return Asked(decimal_type(column.digits, column.scale))
    if column.code in _TIMESTAMPS:
        return Asked("timestamp")
    return Asked("date" if column.code == 91 else "string")


_POSTGRES = {
    **dict.fromkeys(("int2", "int4", "smallserial", "serial"), "int"),
    **dict.fromkeys(("int8", "bigserial"), "bigint"),
    **{"float4": "float", "float8": "double", "bool": "boolean"},
}


def _postgres(column: Described) -> Asked:
    if column.code == 2003:
        item = _postgres(column._replace(code=0, type=column.type.removeprefix("_")))
        kind = "string" if item.type == "binary" else item.type
        return Asked(
            f"array<{kind}>",
            "to_json({}::numeric[]::text[])::text" if item.type == ANY_DECIMAL else "to_json({}::text[])::text",
        )
    if column.type in (*_POSTGRES, "bytea"):
        return _as_it_is(_POSTGRES.get(column.type, "binary"))
    if column.type == "money":
        return Asked(ANY_DECIMAL, "{}::numeric::text")
    if column.type == "timestamptz":
        # Spark takes twice as long over a time with a zone.
        return Asked("timestamp", "({} AT TIME ZONE 'UTC')::text")
    kinds = {"numeric": decimal_type(column.digits, column.scale), "date": "date", "timestamp": "timestamp"}
    kind = kinds.get(column.type, "string")
    # A cast would take the padding off char(n).
    return Asked(kind, "{}" if column.type == "bpchar" else "{}::text")


def _mysql(column: Described) -> Asked:
    name, text = column.type.removesuffix(" unsigned"), "CAST({} AS char)"
    if name == "bit" or column.type == "bigint unsigned":
        is_small = name == "bit" and column.digits < 64
        return Asked("bigint" if is_small else "decimal(20,0)", "CAST(CAST({} AS unsigned) AS char)")
    if name == "float":
        # The server would write six digits of it.
        return Asked("float", "{} + 0e0", "double")
    if column.type in ("int unsigned", "year"):
        return Asked("int" if name == "year" else "bigint", "{} + 0", "bigint")
    asked = _standard(column)
    return asked._replace(sql=text) if asked.travels_as == "string" and column.code not in _TEXTS else asked


_ORACLE_INSTANT = Asked("timestamp", "LTRIM(TO_CHAR(SYS_EXTRACT_UTC({}), 'SYYYY-MM-DD HH24:MI:SS.FF9'))")
# By the codes of oracle.jdbc.OracleTypes. Spark refuses a query that returns most of them, so the server converts them.
_ORACLE = {
    -101: _ORACLE_INSTANT,
    -102: _ORACLE_INSTANT,
    -103: Asked("string", "TO_CHAR({})"),
    -104: Asked("string", "TO_CHAR({})"),
    -8: Asked("string", "CAST({} AS varchar2(4000))"),
    2009: Asked("string", "XMLSERIALIZE(CONTENT {} AS CLOB)"),
    2016: Asked("string", "JSON_SERIALIZE({} RETURNING CLOB)"),
}


def _oracle(column: Described) -> Asked:
    return _ORACLE.get(column.code) or _standard(column)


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


def _sql_server(column: Described) -> Asked:
    return Asked("string", _VARIANT_AS_TEXT) if column.type == "sql_variant" else _standard(column)


_SECONDS, _MILLISECONDS = str(TIMEOUT_SECONDS), str(TIMEOUT_SECONDS * 1000)

POSTGRES = Dialect(
    "org.postgresql.Driver",
    _postgres,
    {"loginTimeout": _SECONDS, "connectTimeout": _SECONDS, "tcpKeepAlive": "true"},
    begin="SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY; {snapshot} SET LOCAL TIME ZONE 'UTC'",
)
MYSQL = Dialect(
    "com.mysql.cj.jdbc.Driver",
    _mysql,
    {
        "connectTimeout": _MILLISECONDS,
        "tinyInt1isBit": "false",
        "yearIsDateType": "false",
        "connectionTimeZone": "+00:00",
        "forceConnectionTimeZoneToSession": "true",
    },
    quotes="``",
    begin="SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ",
    # With any other, the driver holds all the rows in memory.
    fetch_size=-(2**31),
    silence="socketTimeout",
)
SQL_SERVER = Dialect("com.microsoft.sqlserver.jdbc.SQLServerDriver", _sql_server, {"loginTimeout": _SECONDS}, "[]")
# One query sees one snapshot at every isolation level of Oracle and Redshift.
DIALECTS = {
    "postgresql": POSTGRES,
    "mysql": MYSQL,
    "mariadb": MYSQL,
    "sqlserver": SQL_SERVER,
    "oracle": Dialect("oracle.jdbc.OracleDriver", _oracle, {"oracle.net.CONNECT_TIMEOUT": _MILLISECONDS}),
    "redshift": Dialect("com.amazon.redshift.jdbc42.Driver", _standard, {"loginTimeout": _SECONDS}),
}


def dialect_of(url: str) -> Dialect:
    return DIALECTS[url.split(":")[1]]
