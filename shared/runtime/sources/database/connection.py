"""Connects to a database from the Spark driver, and explains connection errors."""

import copy
import json
import os
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import cached_property
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from medallion_lake.errors import LakeError, MissingSecret, Unavailable, describe_error
from runtime.secrets import Secrets
from runtime.sources.database.dialects import POSTGRES, TIMEOUT_SECONDS, JdbcColumn, get_dialect
from runtime.spec import DatabaseSpec

_IDENTIFIER = re.compile(r'"((?:[^"]|"")*)"(?=\.|$)|`((?:[^`]|``)*)`(?=\.|$)|([^.]+)')
_CHECK_NETWORK = "Check the host and port in database.url, and on AWS the dataset's network."
_CHECK_TLS = "Check the TLS settings in database.url against what the server offers."
# Each pattern is searched for in the SQL state followed by the text of the error and its causes. The first match wins.
_EXPLANATIONS = {
    "UnknownHost|nknown host": "has a host name that could not be resolved. Check the host in database.url.",
    "no encryption|insecure transport": f"accepts only TLS connections. {_CHECK_TLS}",
    r"\bSSL\b|\bTLS\b|SSL\w*Exception|(?i:sslmode|certificate|\bPKIX)": f"could not be reached over TLS. {_CHECK_TLS}",
    "^(28|08004)": "refuses the login. Check database.user and the password.",
    "^3D|Unknown database|to database '": "has no such database for this user. Check its name in database.url.",
    "^42501|command denied": "does not let this user read the table. Grant SELECT.",
    "^(42P01|42S02|3F)|ORA-00942|Invalid object name": "has no such table. Check its name and schema.",
    "timed out|Timeout": f"did not answer in {TIMEOUT_SECONDS} s. {_CHECK_NETWORK}",
    "^08": f"could not be reached. {_CHECK_NETWORK}",
}


def display_url(spec: DatabaseSpec) -> str:
    """Returns the JDBC URL without its parameters."""
    return re.split("[?;]", spec["url"])[0]


class Database:
    def __init__(self, spark: SparkSession, spec: DatabaseSpec, secrets: Secrets) -> None:
        self.spec = spec
        self.dialect = get_dialect(spec["url"])
        # Glue includes MySQL's driver, which also works for MariaDB.
        self.url = re.sub("^jdbc:mariadb:", "jdbc:mysql:", spec["url"])
        self.display_url = display_url(spec)
        self._secrets = secrets
        self._jvm: Any = spark.sparkContext._jvm

    @cached_property
    def properties(self) -> dict[str, str]:
        return self.dialect.properties | self._read_credentials(self._secrets)

    def for_table(self, spec: DatabaseSpec) -> "Database":
        """Returns the same database for another of its tables, without reading the secret again."""
        other = copy.copy(self)
        other.spec = spec
        return other

    def _read_credentials(self, secrets: Secrets) -> dict[str, str]:
        """
        Returns the user and password. The secret holds the password, or RDS's JSON with a username and a password.
        """
        secret_name, user = self.spec["password_secret"], self.spec["user"]
        env_password = os.environ.get("PGPASSWORD" if self.dialect is POSTGRES else "MYSQL_PWD")
        try:
            password = secrets.value(secret_name) if secret_name else env_password
        except MissingSecret:
            if not env_password:
                raise
            password = env_password
        with suppress(ValueError, TypeError, KeyError):
            fields = json.loads(password or "")
            password = str(fields["password"])
            user = user or fields.get("username")
        return {key: value for key, value in {"user": user, "password": password}.items() if value}

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except (Py4JJavaError, PySparkException) as error:
            state = ""
            with suppress(Exception):
                state = error.java_exception.getSQLState() or ""  # type: ignore[union-attr]
            causes = state + " ".join(line for line in str(error).splitlines() if not line.startswith("\t"))
            matches = (text for pattern, text in _EXPLANATIONS.items() if state and re.search(pattern, causes))
            explanation = next(matches, "returned an error.")
            if self.spec["table"]:
                explanation = explanation.replace("such table.", f"such table as {self.spec['table']}.")
            driver_message = describe_error(error)
            # Only whole words are redacted, because a short password may be part of any word.
            if password := self.properties.get("password"):
                driver_message = re.sub(rf"(?<!\w){re.escape(password)}(?!\w)", "***", driver_message)
            error_class = Unavailable if _CHECK_NETWORK in explanation else LakeError
            raise error_class(
                f"The database at {self.display_url} {explanation}\n  The driver said: {driver_message}"
            ) from None

    @contextmanager
    def connect(self) -> Iterator[Any]:
        properties = self._jvm.java.util.Properties()
        settings = dict(self.properties)
        if self.dialect.socket_timeout_property:
            settings[self.dialect.socket_timeout_property] = str(TIMEOUT_SECONDS * 1000)
        for key, value in settings.items():
            properties.setProperty(key, value)
        with self.explaining_errors():
            # The driver is looked up by its class, as it is on the executors. DriverManager would pick the first driver
            # that accepts the URL, and on Glue that may be Redshift's driver for a PostgreSQL URL.
            drivers = self._jvm.org.apache.spark.sql.execution.datasources.jdbc.DriverRegistry
            drivers.register(self.dialect.driver)
            connection = drivers.get(self.dialect.driver).connect(self.url, properties)
            if connection is None:
                raise LakeError(
                    f"{self.dialect.driver} does not accept the URL {self.display_url}. Check database.url."
                )
            with closing(connection):
                yield connection

    def describe_source(self, connection: Any) -> tuple[str, list[JdbcColumn]]:
        """
        Returns the SQL relation to select from, and its columns.

        An unquoted table name is tried as written, and then in the case to which the database folds identifiers.
        """
        if query := self.spec["query"]:
            relations = [f"({query.strip().rstrip(';')}\n) source_query"]
        else:
            relations = [
                ".".join(map(self.dialect.quote_identifier, name_parts))
                for name_parts in self.table_name_variants(connection)
            ]
        for relation in relations[:-1]:
            with suppress(Py4JJavaError):
                return relation, describe_columns(connection, relation)
        return relations[-1], describe_columns(connection, relations[-1])

    def list_columns(self, connection: Any, table: str) -> tuple[str, list[str]]:
        """
        Returns a table's SQL name, and its columns according to the catalog. This needs no right to select them, but
        MySQL leaves out the columns that the user may not read. A table that does not exist has no columns.
        """
        for parts in self.table_name_variants(connection, table):
            *location, name = metadata_location(connection, parts)
            rows = read_result(connection.getMetaData().getColumns(*location, name, "%"), "TABLE_NAME", "COLUMN_NAME")
            # The table's name is taken as a pattern, in which an underscore matches any character.
            if columns := [column for owner, column in rows if owner == name]:
                return ".".join(map(self.dialect.quote_identifier, parts)), list(dict.fromkeys(columns))
        return "", []

    def primary_key(self, connection: Any) -> list[str]:
        for parts in self.table_name_variants(connection):
            result = connection.getMetaData().getPrimaryKeys(*metadata_location(connection, parts))
            if key := read_result(result, "KEY_SEQ", "COLUMN_NAME"):
                return [name for _, name in sorted(key, key=lambda column: int(column[0]))]
        return []

    def table_name_variants(self, connection: Any, name: str | None = None) -> list[tuple[str, ...]]:
        """Returns the parts of a table's name as written, and then with the case of unquoted parts folded."""
        fold_case = str.upper if connection.getMetaData().storesUpperCaseIdentifiers() else str.lower
        parts = _IDENTIFIER.findall(name or self.spec["table"] or "")
        variants = (
            tuple(
                in_quotes.replace('""', '"') or in_backticks.replace("``", "`") or case(bare)
                for in_quotes, in_backticks, bare in parts
            )
            for case in (str, fold_case)
        )
        return list(dict.fromkeys(variants))


def query_rows(connection: Any, sql: str, *values: str) -> list[tuple[Any, ...]]:
    """Returns the rows of a small query. Each value is text or None."""
    with closing(connection.prepareStatement(sql)) as statement:
        for index, value in enumerate(values, 1):
            statement.setString(index, value)
        result = statement.executeQuery()
        return read_result(result, *range(1, result.getMetaData().getColumnCount() + 1))


def query_value(connection: Any, sql: str, *values: str) -> str:
    return str(query_rows(connection, sql, *values)[0][0])


def read_result(result: Any, *columns: str | int) -> list[tuple[Any, ...]]:
    rows = []
    while result.next():
        rows.append(tuple(result.getString(column) for column in columns))
    return rows


def metadata_location(connection: Any, parts: tuple[str, ...]) -> tuple[str | None, str | None, str]:
    """Returns the catalog, schema and table for JDBC's metadata. MySQL's driver calls a schema a catalog."""
    *qualifiers, table = parts
    schema = qualifiers[-1] if qualifiers else connection.getSchema()
    return (None, schema, table) if connection.getSchema() else (schema or connection.getCatalog(), None, table)


def describe_columns(connection: Any, relation: str, select_list: str = "*") -> list[JdbcColumn]:
    query = f"SELECT {select_list} FROM {relation} WHERE 1 = 0"
    metadata = connection.prepareStatement(query).executeQuery().getMetaData()
    return [
        JdbcColumn(
            metadata.getColumnLabel(index),
            metadata.getColumnType(index),
            metadata.getColumnTypeName(index).lower(),
            metadata.getPrecision(index),
            metadata.getScale(index),
        )
        for index in range(1, metadata.getColumnCount() + 1)
    ]
