"""What a dataset's `fetch.py` is given. It defines `fetch(context)`, which saves the files that are then read."""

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
from runtime.files.http_client import Call
from runtime.files.raw_writer import RawFiles

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class FetchContext:
    url: str
    """`--source` if it was given, or else `source_url`, or else empty."""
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
        A reply with status 200, or LakeError. It keeps to `requests_per_second`, and tries again when the site is busy
        or `retry_if` says so. In any text, `{{secret:NAME}}` stands for a secret.
        """
        texts = {name: str(value) for name, value in (params or {}).items()}
        return self._raw.http.get(Call(url, texts, headers or {}, retry_if))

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
        Sends `json` as JSON, or `data` as a form or as text, and otherwise works as `get` does. Status 201 is a success
        too. A request may be sent several times, so use it for queries and tokens, and not to change anything.
        """
        if json is not None and data is not None:
            raise LakeError("context.post takes either json or data. Leave one of them out.")
        texts = {name: str(value) for name, value in (params or {}).items()}
        return self._raw.http.get(Call(url, texts, headers or {}, retry_if, method="POST", json=json, data=data))

    def download(self, url: str, name: str | None = None) -> list[Path]:
        """Streams anything that `source_url` could name to raw, and returns the files."""
        return [Path(self._raw.folder, each) for each in self._raw.download(url, name)]

    @contextmanager
    def save(self, name: str) -> Iterator[IO[str]]:
        """A new raw file, to write text to."""
        path = Path(self._raw.folder, self._raw.enter(name, self.url))
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w", encoding="utf-8", newline="") as file:
            yield file

    def secret(self, name: str) -> str:
        """The value of a secret that config lists under `secrets`. It is blanked out of errors."""
        return self._raw.http.secret(name)

    def has_secret(self, name: str) -> bool:
        try:
            return bool(self.secret(name))
        except MissingSecret:
            return False

    def in_parallel(self, work: Callable[[Item], Result], items: Iterable[Item], threads: int = 8) -> Iterator[Result]:
        """Each item's result, in order. The first error ends it, and the items that have not begun never do."""
        listed, reported = list(items), time.monotonic()
        with ThreadPoolExecutor(threads) as pool:
            try:
                for done, result in enumerate(pool.map(work, listed), 1):
                    yield result
                    if time.monotonic() - reported > 2:
                        self.progress(f"fetched {done:,} of {len(listed):,}")
                        reported = time.monotonic()
            finally:
                pool.shutdown(cancel_futures=True)

    def progress(self, text: str) -> None:
        self._raw.http.progress(text)
