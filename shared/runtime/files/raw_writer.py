"""A run's untouched copy of its source, in `raw/<name>/run_id=<id>/`."""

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
from runtime.files.decompress import NotTheData
from runtime.files.download import files_at, is_folder, is_web, source_chunks
from runtime.files.http_client import Http, public_url
from runtime.files.raw_reader import (
    MANIFEST,
    Noted,
    damaged,
    existing,
    folder_of,
    kept_files,
    manifest_of,
    place_of,
    sha256_of,
    source_file_of,
)
from runtime.files.storage import Copy, StoredFile, chunks_at, copy_to, in_threads, store
from runtime.spec import Run, SourceSpec

STAGING = "_staging"


@dataclass
class RawFiles:
    folder: str | Path
    """Where they gather, on a disk or on S3."""
    http: Http
    urls: dict[str, str] = field(default_factory=dict)
    """Each file's name, and the public form of where it came from."""
    next_links: dict[str, bool] = field(default_factory=dict)
    """For each file that was downloaded over HTTP, whether the reply's Link header pointed to a next page."""
    _copies: dict[str, Copy] = field(default_factory=dict)
    _from_web: dict[str, str] = field(default_factory=dict)

    @property
    def stored(self) -> dict[str, StoredFile]:
        return {name: copy.file for name, copy in sorted(self._copies.items())}

    def download(self, url: str, name: str | None = None) -> list[str]:
        """Returns the files' names. `name` renames a single file."""
        self.http.progress(f"fetching {public_url(url)}")
        # A kept raw run can be the source of another.
        _require_as_kept(url)
        found = {each: at for each, at in files_at(url).items() if each.split("/")[0] not in (MANIFEST, STAGING)}
        if is_folder(url):
            found |= {it["name"]: place_of(url, it) for it in manifest_of(url) if "kept_at" in it}
        if name and len(found) != 1:
            raise LakeError(f"{public_url(url)} holds {len(found)} files, which cannot all be named {name}.")
        names: list[str] = []
        try:
            names += (self.enter(name or each, url) for each in found)
            in_threads(self._copy, names, found.values())
        except LakeError:
            # fetch.py may go on without them.
            for each in names:
                del self.urls[each]
            raise
        return names

    def take(self, place: str, name: str, url: str) -> None:
        """A file that this job has made of what is at `url`."""
        self._copy(self.enter(name, url), place)

    def enter(self, name: str, url: str) -> str:
        """Takes a new file's name, and returns it tidied."""
        parts = PurePosixPath(name).parts
        if not parts or {"..", "/"} & set(parts) or parts[0] in (MANIFEST, STAGING):
            raise LakeError(f'"{name}" cannot be the name of a raw file. Give a name such as page-1.json.')
        if (name := "/".join(parts)) in self.urls:
            raise LakeError(f'Two raw files are named "{name}". Give each a name of its own.')
        self.urls[name] = public_url(url)
        if is_web(url):
            self._from_web[name] = self.urls[name]
        return name

    def _copy(self, name: str, url: str) -> None:
        save = partial(copy_to, f"{self.folder}/{name}")
        if is_web(url):
            self._copies[name], self._from_web[name], self.next_links[name] = self.http.download(url, save)
        else:
            self._copies[name] = save(source_chunks(url))

    @contextmanager
    def blaming_the_site(self) -> Iterator[None]:
        """While the files are read. A site may serve a sound file later, where one on a disk stays as it is."""
        try:
            yield
        except LakeError as error:
            name, *others = [error.file] if isinstance(error, NotTheData) else self.urls or [""]
            if others or name not in self._from_web:
                raise
            may_pass = isinstance(error, NotTheData) or not self._copies[name].file.size
            if not may_pass and self._from_web[name] == self.urls[name]:
                raise
            raise (Unavailable if may_pass else LakeError)(f"{error} It came from {self._from_web[name]}.") from None

    def digests(self) -> list[tuple[str, str]]:
        """Of the files as they are now, since a fetch.py may have changed them."""
        return [(name, sha256_of(f"{self.folder}/{name}")) for name in sorted(self.urls)]

    def keep(
        self, spark: SparkSession, run: Run, source: SourceSpec, run_id: str, earlier: Iterable[str | None]
    ) -> str:
        """
        Brings them to raw, unless they gathered there, and adds the manifest. `earlier` has the source files of loads
        that may have the same content. Returns this one's.
        """
        raw, names = Folder(spark, run.locate(f"{source['raw_path']}/run_id={run_id}")), sorted(self.urls)
        if self.folder != raw.url:
            for name in sorted(set(raw.names("*")) - {STAGING}, key=lambda name: name != MANIFEST):
                raw.delete(name)
            self._copies = dict(zip(names, in_threads(partial(self._bring, raw), names), strict=True))
        above = raw.url.rpartition("/")[0]
        others = {f"{above}/{it.rpartition('/')[2]}" for it in map(folder_of, earlier) if it} - {raw.url}
        places = {it["sha256"]: place_of(other, it) for other in sorted(others) for it in manifest_of(other)}
        manifest = []
        for name, copy in sorted(self._copies.items()):
            manifest.append(Noted(name=name, url=self.urls[name], bytes=copy.file.size, sha256=copy.sha256))
            place = places.get(copy.sha256)
            if place and not place.startswith(f"{raw.url}/") and (same := existing(place)):
                # A damaged file is repaired. On S3 a file expires by its age, which must be that of the last run to
                # need it, so there it is always written again.
                if not raw.local_path or sha256_of(place) != copy.sha256:
                    same = store(place, chunks_at(copy.file.url))
                self._copies[name] = copy._replace(file=same)
                manifest[-1]["kept_at"] = place.removeprefix(f"{above}/")
        raw.write(MANIFEST, json.dumps(manifest, indent=2))
        for name in (it["name"] for it in manifest if "kept_at" in it):
            raw.delete(name)
        return source_file_of(source, run_id, manifest)

    def _bring(self, raw: Folder, name: str) -> Copy:
        source, target = f"{self.folder}/{name}", f"{raw.url}/{name}"
        if not (raw.local_path and Path(source).is_relative_to(raw.local_path)):
            return copy_to(target, chunks_at(source))
        Path(target).parent.mkdir(parents=True, exist_ok=True)
        Path(source).replace(target)
        return self._copies[name]._replace(file=replace(self._copies[name].file, url=target))


def _require_as_kept(url: str) -> None:
    """A source that is a folder of raw, or one of its files, must be as its manifest says."""
    found = None if is_web(url) else re.fullmatch(r"(.*/raw/[^/]+/run_id=[^/]+)/?(.*)", url)
    if not found or not existing(f"{found[1]}/{MANIFEST}"):
        return
    folder, name = found.groups()
    if not name:
        kept_files(folder)
    elif any(it["name"] == name and existing(url) and it["sha256"] != sha256_of(url) for it in manifest_of(folder)):
        raise damaged(url)


@contextmanager
def gathering_place(raw: Folder) -> Iterator[str]:
    """
    Where a source's files are streamed to: raw itself on S3, which cannot move a file. A run that is tried again has
    the same id, and its first try's files stay until the new ones are whole.
    """
    is_direct = not raw.local_path and not raw.names(MANIFEST)
    raw.delete(None if is_direct else STAGING)
    try:
        yield raw.url if is_direct else f"{raw.url}/{STAGING}/.fetched"
    except BaseException:
        if not raw.names(MANIFEST):
            raw.delete()
        raise
