"""Stores an unmodified copy of a run's source files in `raw/<name>/run_id=<id>/`."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePosixPath

from pyspark.sql import SparkSession

from medallion_lake.errors import LakeError, Unavailable
from medallion_lake.filesystem import Folder
from runtime.files.decompress import InvalidFileError
from runtime.files.download import is_folder, is_http_url, list_source_files, source_chunks
from runtime.files.http_client import HttpClient, public_url
from runtime.files.raw_reader import (
    MANIFEST,
    ManifestEntry,
    damaged_file_error,
    file_sha256,
    find_file,
    list_raw_files,
    raw_file_url,
    raw_folder_of,
    read_raw_manifest,
    source_file_of,
)
from runtime.files.storage import HashedFile, StoredFile, map_in_threads, read_chunks, write_and_hash, write_file
from runtime.spec import Run, SourceSpec

STAGING = "_staging"


@dataclass
class RawFiles:
    folder: str | Path
    """The folder that the files are downloaded to, on a local disk or on S3."""
    http: HttpClient
    urls: dict[str, str] = field(default_factory=dict)
    """Maps each file's name to the URL that it came from, without secrets."""
    next_links: dict[str, bool] = field(default_factory=dict)
    """For each file that was downloaded over HTTP, whether the response's Link header pointed to a next page."""
    _copies: dict[str, HashedFile] = field(default_factory=dict)
    _web_origins: dict[str, str] = field(default_factory=dict)

    @property
    def stored(self) -> dict[str, StoredFile]:
        return {name: copy.file for name, copy in sorted(self._copies.items())}

    def download(self, url: str, name: str | None = None) -> list[str]:
        """Downloads the file or folder at `url`, and returns the file names. `name` renames a single file."""
        self.http.progress(f"fetching {public_url(url)}")
        # The source may itself be the raw folder of an earlier run.
        _verify_raw_source(url)
        sources = {
            path: file_url
            for path, file_url in list_source_files(url).items()
            if path.split("/")[0] not in (MANIFEST, STAGING)
        }
        if is_folder(url):
            sources |= {
                entry["name"]: raw_file_url(url, entry) for entry in read_raw_manifest(url) if "kept_at" in entry
            }
        if name and len(sources) != 1:
            raise LakeError(f"{public_url(url)} holds {len(sources)} files, which cannot all be named {name}.")
        names: list[str] = []
        try:
            for path in sources:
                names.append(self.register_name(name or path, url))
            map_in_threads(self._copy, names, sources.values())
        except LakeError:
            # A fetch.py may catch the error and continue without these files.
            for failed_name in names:
                del self.urls[failed_name]
            raise
        return names

    def add_generated_file(self, path: str, name: str, url: str) -> None:
        """Adds the file at `path`, which this job has generated from the source at `url`."""
        self._copy(self.register_name(name, url), path)

    def register_name(self, name: str, url: str) -> str:
        """Registers a new file's name, and returns the normalized name."""
        parts = PurePosixPath(name).parts
        if not parts or {"..", "/"} & set(parts) or parts[0] in (MANIFEST, STAGING):
            raise LakeError(f'"{name}" cannot be the name of a raw file. Give a name such as page-1.json.')
        if (name := "/".join(parts)) in self.urls:
            raise LakeError(f'Two raw files are named "{name}". Give each file a different name.')
        self.urls[name] = public_url(url)
        if is_http_url(url):
            self._web_origins[name] = self.urls[name]
        return name

    def _copy(self, name: str, url: str) -> None:
        save = partial(write_and_hash, f"{self.folder}/{name}")
        if is_http_url(url):
            self._copies[name], self._web_origins[name], self.next_links[name] = self.http.download(url, save)
        else:
            self._copies[name] = save(source_chunks(url))

    @contextmanager
    def attribute_errors_to_site(self) -> Iterator[None]:
        """
        Wraps the reading of the files, and adds the download URL to an error in a file that came over HTTP.

        An error page, or an empty or damaged download, raises Unavailable, because the site may serve a good file
        later. A bad file from a disk or from S3 would still be bad on a retry, so its error is not changed.
        """
        try:
            yield
        except LakeError as error:
            name, *others = [error.file] if isinstance(error, InvalidFileError) else self.urls or [""]
            if others or name not in self._web_origins:
                raise
            is_transient = isinstance(error, InvalidFileError) or not self._copies[name].file.size
            if not is_transient and self._web_origins[name] == self.urls[name]:
                raise
            error_type = Unavailable if is_transient else LakeError
            raise error_type(f"{error} It came from {self._web_origins[name]}.") from None

    def digests(self) -> list[tuple[str, str]]:
        """Returns each file's name and hash. The files are hashed again, because a fetch.py may have changed them."""
        return [(name, file_sha256(f"{self.folder}/{name}")) for name in sorted(self.urls)]

    def commit(
        self, spark: SparkSession | None, run: Run, source: SourceSpec, run_id: str, earlier: Iterable[str | None]
    ) -> str:
        """
        Moves the files to the run's raw folder unless they are already there, and writes the manifest.

        `earlier` lists the `source_file` of each load that may have identical files. Returns this load's `source_file`.
        """
        raw = Folder(spark, run.locate(f"{source['raw_path']}/run_id={run_id}"))
        names = sorted(self.urls)
        if self.folder != raw.url:
            for name in sorted(set(raw.names("*")) - {STAGING}, key=lambda name: name != MANIFEST):
                raw.delete(name)
            self._copies = dict(zip(names, map_in_threads(partial(self._move_to_raw, raw), names), strict=True))
        parent = raw.url.rpartition("/")[0]
        earlier_folders = {f"{parent}/{path.rpartition('/')[2]}" for path in map(raw_folder_of, earlier) if path}
        earlier_folders.discard(raw.url)
        urls_by_hash = {
            entry["sha256"]: raw_file_url(folder, entry)
            for folder in sorted(earlier_folders)
            for entry in read_raw_manifest(folder)
        }
        manifest = []
        for name, copy in sorted(self._copies.items()):
            manifest.append(ManifestEntry(name=name, url=self.urls[name], bytes=copy.file.size, sha256=copy.sha256))
            earlier_url = urls_by_hash.get(copy.sha256)
            if earlier_url and not earlier_url.startswith(f"{raw.url}/") and (earlier_file := find_file(earlier_url)):
                # Rewriting the earlier file repairs it if it is damaged. On S3 it is always rewritten, because objects
                # expire by age, and that age must count from the last run that needs the file.
                if not raw.local_path or file_sha256(earlier_url) != copy.sha256:
                    earlier_file = write_file(earlier_url, read_chunks(copy.file.url))
                self._copies[name] = copy._replace(file=earlier_file)
                manifest[-1]["kept_at"] = earlier_url.removeprefix(f"{parent}/")
        raw.write(MANIFEST, json.dumps(manifest, indent=2))
        for name in (entry["name"] for entry in manifest if "kept_at" in entry):
            raw.delete(name)
        return source_file_of(source, run_id, manifest)

    def _move_to_raw(self, raw: Folder, name: str) -> HashedFile:
        source = f"{self.folder}/{name}"
        target = f"{raw.url}/{name}"
        if not (raw.local_path and Path(source).is_relative_to(raw.local_path)):
            return write_and_hash(target, read_chunks(source))
        Path(target).parent.mkdir(parents=True, exist_ok=True)
        Path(source).replace(target)
        return self._copies[name]._replace(file=replace(self._copies[name].file, url=target))


def _verify_raw_source(url: str) -> None:
    """If the source is a raw folder or a file in one, checks that it still matches its manifest."""
    match = None if is_http_url(url) else re.fullmatch(r"(.*/raw/[^/]+/run_id=[^/]+)/?(.*)", url)
    if not match or not find_file(f"{match[1]}/{MANIFEST}"):
        return
    folder, name = match.groups()
    if not name:
        list_raw_files(folder)
    elif any(
        entry["name"] == name and find_file(url) and entry["sha256"] != file_sha256(url)
        for entry in read_raw_manifest(folder)
    ):
        raise damaged_file_error(url)


@contextmanager
def download_folder(raw: Folder) -> Iterator[str]:
    """
    Yields the folder to download a source's files to.

    On S3, which cannot move a file, this is normally the raw folder itself. A retried run has the same id, so it
    downloads to a staging folder, and the files of the first attempt stay until the new files are complete.
    """
    is_direct = not raw.local_path and not raw.names(MANIFEST)
    raw.delete(None if is_direct else STAGING)
    try:
        yield raw.url if is_direct else f"{raw.url}/{STAGING}/.fetched"
    except BaseException:
        if not raw.names(MANIFEST):
            raw.delete()
        raise
