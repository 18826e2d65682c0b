"""Connects DuckDB to a warehouse on the local disk or on S3."""

import glob
import os
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import NotRequired, TypedDict
from urllib.parse import urlsplit

import duckdb
from sqlglot import exp

Connection = duckdb.DuckDBPyConnection

_links = TemporaryDirectory()


class S3(TypedDict):
    region: str
    endpoint: NotRequired[str]


def connect(s3: S3 | None) -> Connection:
    connection = duckdb.connect(config={"autoinstall_known_extensions": False, "integer_division": True})
    _load_extension(connection, "delta")
    connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
    if s3:
        _load_extension(connection, "httpfs")
        options = {
            "KEY_ID": os.environ["AWS_ACCESS_KEY_ID"],
            "SECRET": os.environ["AWS_SECRET_ACCESS_KEY"],
            "SESSION_TOKEN": os.environ.get("AWS_SESSION_TOKEN"),
            "REGION": s3["region"],
        }
        if "endpoint" in s3:
            url = urlsplit(s3["endpoint"])
            options |= {"ENDPOINT": url.netloc, "URL_STYLE": "path", "USE_SSL": str(url.scheme == "https").lower()}
        option_list = ", ".join(f"{key} {literal(value)}" for key, value in options.items() if value)
        connection.execute(f"CREATE SECRET (TYPE s3, {option_list})")
    return connection


def literal(text: str) -> str:
    return exp.Literal.string(text).sql("duckdb")


def _load_extension(connection: Connection, extension: str) -> None:
    """Loads an extension from its wheel, so that DuckDB downloads nothing."""
    package = find_spec(f"duckdb_extension_{extension}")
    assert package and package.origin
    connection.load_extension(str(next(Path(package.origin).parent.rglob("*.duckdb_extension"))))


def quote_identifier(name: str) -> str:
    return exp.to_identifier(name, quoted=True).sql("duckdb")


def delta_arguments(location: str, version: int | None = None) -> str:
    """Returns the SQL arguments for `delta_scan` and related functions."""
    if "%" in location and not location.startswith("s3://"):
        # The Delta reader URL-decodes a path once too often, so it is given a folder of links with no % in its path.
        links = mkdtemp(dir=_links.name)
        for child in Path(location).glob("*"):
            Path(links, child.name).symlink_to(child)
        location = links
    return literal(location) + ("" if version is None else f", version = {version}")


def list_files(connection: Connection, folder: str, pattern: str) -> list[str]:
    """Returns the sorted paths of the matching files, relative to the folder."""
    found = connection.execute("FROM glob(?)", [f"{glob.escape(folder)}/{pattern}"]).fetchall()
    return sorted(path[len(folder) + 1 :] for (path,) in found)


def escaped_paths(folder: str, names: list[str]) -> list[str]:
    """Returns the files' paths with wildcards escaped, because DuckDB treats every path as a glob."""
    return [glob.escape(f"{folder}/{name}") for name in names]


def read_texts(connection: Connection, folder: str, names: list[str]) -> list[str]:
    """Returns the files' contents, in the order of `names`."""
    if not names:
        return []
    files = dict(
        connection.execute("SELECT filename, content FROM read_blob(?)", [escaped_paths(folder, names)]).fetchall()
    )
    # Decoding errors are ignored here, so that a damaged file is reported by the code that parses it.
    return [files[f"{folder}/{name}"].decode(errors="replace") for name in names]
