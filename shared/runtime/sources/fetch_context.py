"""Defines the context that is passed to `fetch(context)` in a dataset's `fetch.py`, which saves the files to load."""

import datetime as dt
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, TypeVar

import requests
from pyspark.sql import DataFrame

from medallion_lake.errors import LakeError, MissingSecret
from runtime.files.http_client import HttpRequest
from runtime.files.raw_writer import RawFiles

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class FetchContext:
    url: str
    """The value of `--source` if it was given, otherwise `source_url`, otherwise an empty string."""
    run_date: dt.date
    tables: Mapping[str, DataFrame]
    """The tables of `source_datasets`, by name."""
    _raw: RawFiles
    env: str = ""
    vars: Mapping[str, Any] = field(default_factory=dict)

    def get(
        self,
        url: str,
        params: Mapping[str, object] | None = None,
        headers: Mapping[str, str] | None = None,
        retry_if: Callable[[requests.Response], bool] | None = None,
    ) -> requests.Response:
        """
        Returns a response with status 200, or raises LakeError.

        Requests are limited to `requests_per_second`, and are retried when the server is busy or `retry_if` returns
        True. In any string, `{{secret:NAME}}` is replaced with the value of that secret.
        """
        query = {name: str(value) for name, value in (params or {}).items()}
        return self._raw.http.get(HttpRequest(url, query, headers or {}, retry_if))

    def post(
        self,
        url: str,
        params: Mapping[str, object] | None = None,
        headers: Mapping[str, str] | None = None,
        retry_if: Callable[[requests.Response], bool] | None = None,
        *,
        json: Any = None,
        data: Mapping[str, object] | str | None = None,
    ) -> requests.Response:
        """
        Sends `json` as JSON, or `data` as a form or as text, and otherwise works like `get`. Status 201 also counts as
        success. A request may be sent several times, so use this method for queries and tokens, not to change anything.
        """
        if json is not None and data is not None:
            raise LakeError("context.post takes either json or data. Leave one of them out.")
        query = {name: str(value) for name, value in (params or {}).items()}
        return self._raw.http.get(HttpRequest(url, query, headers or {}, retry_if, method="POST", json=json, data=data))

    def download(self, url: str, name: str | None = None) -> list[Path]:
        """Streams to raw anything that `source_url` accepts, and returns the paths of the files."""
        return [Path(self._raw.folder, file_name) for file_name in self._raw.download(url, name)]

    @contextmanager
    def save(self, name: str) -> Iterator[IO[str]]:
        """Creates a raw file and opens it for writing text."""
        path = Path(self._raw.folder, self._raw.register_name(name, self.url))
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w", encoding="utf-8", newline="") as file:
            yield file

    def secret(self, name: str) -> str:
        """Returns the value of a secret that the config lists under `secrets`. The value is redacted from errors."""
        return self._raw.http.secret(name)

    def has_secret(self, name: str) -> bool:
        try:
            return bool(self.secret(name))
        except MissingSecret:
            return False

    def in_parallel(self, work: Callable[[Item], Result], items: Iterable[Item], threads: int = 8) -> Iterator[Result]:
        """Yields each item's result, in order. The first error cancels the items that have not started."""
        all_items = list(items)
        last_report = time.monotonic()
        with ThreadPoolExecutor(threads) as pool:
            try:
                for done, result in enumerate(pool.map(work, all_items), 1):
                    yield result
                    if time.monotonic() - last_report > 2:
                        self.progress(f"fetched {done:,} of {len(all_items):,}")
                        last_report = time.monotonic()
            finally:
                pool.shutdown(cancel_futures=True)

    def progress(self, text: str) -> None:
        self._raw.http.progress(text)
