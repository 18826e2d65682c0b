"""Reaching a database from the driver, and saying what is wrong when that fails."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from medallion_lake.errors import LakeError, MissingSecret, Unavailable, describe
from runtime.secrets import Secrets
from runtime.sources.database.dialects import POSTGRES, TIMEOUT_SECONDS, Described, dialect_of
from runtime.spec import DatabaseSpec

_NAME = re.compile(r'"((?:[^"]|"")*)"(?=\.|$)|`((?:[^`]|``)*)`(?=\.|$)|([^.]+)')
_ADDRESS = "Check the host and port in database.url, and on AWS the dataset's network."
_TLS = "Check the TLS settings in database.url against what the server offers."
# By the start of the SQL state, and then by the words of the error or its causes. The first that fits counts.
_FIXES = {
    "UnknownHost|nknown host": "has no address that is known here. Check the host in database.url.",
    "no encryption|insecure transport": f"takes only connections with TLS. {_TLS}",
    r"\bSSL\b|\bTLS\b|SSL\w*Exception|(?i:sslmode|certificate|\bPKIX)": f"was not reached with TLS. {_TLS}",
    "^(28|08004)": "refuses the login. Check database.user and the password.",
    "^3D|Unknown database|to database '": "has no such database for this user. Check its name in database.url.",
    "^42501|command denied": "does not let this user read it. Grant SELECT.",
    "^(42P01|42S02|3F)|ORA-00942|Invalid object name": "has no such table. Check its name and schema.",
    "timed out|Timeout": f"did not answer in {TIMEOUT_SECONDS} s. {_ADDRESS}",
    "^08": f"could not be reached. {_ADDRESS}",
}


class Database:
    def __init__(self, spark: SparkSession, spec: DatabaseSpec, secrets: Secrets) -> None:
        self.spec, self.dialect = spec, dialect_of(spec["url"])
        # Glue has MySQL's driver, which serves MariaDB too.
        self.url = re.sub("^jdbc:mariadb:", "jdbc:mysql:", spec["url"])
        self.properties = self.dialect.properties | self._login(secrets)
        self._jvm: Any = spark.sparkContext._jvm

    def _login(self, secrets: Secrets) -> dict[str, str]:
        """The secret is the password, or RDS's JSON with it and the user's name."""
        name, user = self.spec["password_secret"], self.spec["user"]
        usual = os.environ.get("PGPASSWORD" if self.dialect is POSTGRES else "MYSQL_PWD")
        try:
            password = secrets.value(name) if name else usual
        except MissingSecret:
            if not (password := usual):
                raise
        with suppress(ValueError, TypeError, KeyError):
            fields = json.loads(password or "")
            password, user = str(fields["password"]), user or fields.get("username")
        return {key: it for key, it in {"user": user, "password": password}.items() if it}

    @contextmanager
    def errors(self) -> Iterator[None]:
        try:
            yield
        except (Py4JJavaError, PySparkException) as error:
            state = ""
            with suppress(Exception):
                state = error.java_exception.getSQLState() or ""  # type: ignore[union-attr]
            causes = state + " ".join(line for line in str(error).splitlines() if not line.startswith("\t"))
            fix = next((fix for sign, fix in _FIXES.items() if state and re.search(sign, causes)), "gave an error.")
            said = describe(error)
            # A short password may be a part of any word.
            if password := self.properties.get("password"):
                said = re.sub(rf"(?<!\w){re.escape(password)}(?!\w)", "***", said)
            kind = Unavailable if _ADDRESS in fix else LakeError
            raise kind(f"The database at {self.address} {fix}\n  The driver said: {said}") from None

    @property
    def address(self) -> str:
        return re.split("[?;]", self.spec["url"])[0]

    @contextmanager
    def connected(self) -> Iterator[Any]:
        properties = self._jvm.java.util.Properties()
        limit = {self.dialect.silence: str(TIMEOUT_SECONDS * 1000)} if self.dialect.silence else {}
        for key, value in (self.properties | limit).items():
            properties.setProperty(key, value)
        with self.errors():
            # The executors get the driver by its class too. DriverManager would take the first that accepts the URL,
            # and on Glue that may be Redshift's driver for PostgreSQL.
            drivers = self._jvm.org.apache.spark.sql.execution.datasources.jdbc.DriverRegistry
            drivers.register(self.dialect.driver)
            connection = drivers.get(self.dialect.driver).connect(self.url, properties)
            if connection is None:
                raise LakeError(
                    f"{self.dialect.driver} does not accept the address {self.address}. Check database.url."
                )
            with closing(connection):
                yield connection

    def described(self, connection: Any) -> tuple[str, list[Described]]:
        """What to select from, and its columns. A name without quotes is tried as written, and then as SQL takes it."""
        if query := self.spec["query"]:
            relations = [f"({query.strip().rstrip(';')}\n) source_query"]
        else:
            relations = [".".join(map(self.dialect.quoted, it)) for it in self._spellings(connection)]
        for relation in relations[:-1]:
            with suppress(Py4JJavaError):
                return relation, _columns(connection, relation)
        return relations[-1], _columns(connection, relations[-1])

    def primary_key(self, connection: Any) -> list[str]:
        for *above, table in self._spellings(connection):
            schema = above[-1] if above else connection.getSchema()
            places = (None, schema) if connection.getSchema() else (schema or connection.getCatalog(), None)
            found, key = connection.getMetaData().getPrimaryKeys(*places, table), {}
            while found.next():
                key[found.getInt("KEY_SEQ")] = found.getString("COLUMN_NAME")
            if key:
                return [key[place] for place in sorted(key)]
        return []

    def _spellings(self, connection: Any) -> list[tuple[str, ...]]:
        fold = str.upper if connection.getMetaData().storesUpperCaseIdentifiers() else str.lower
        parts = _NAME.findall(self.spec["table"] or "")
        spellings = (
            tuple(a.replace('""', '"') or b.replace("``", "`") or case(bare) for a, b, bare in parts)
            for case in (str, fold)
        )
        return list(dict.fromkeys(spellings))


def _columns(connection: Any, relation: str) -> list[Described]:
    found = connection.prepareStatement(f"SELECT * FROM {relation} WHERE 1 = 0").executeQuery().getMetaData()
    return [
        Described(
            found.getColumnLabel(place),
            found.getColumnType(place),
            found.getColumnTypeName(place).lower(),
            found.getPrecision(place),
            found.getScale(place),
        )
        for place in range(1, found.getColumnCount() + 1)
    ]
