"""A run's untouched copy of its source, in `raw/<name>/run_id=<id>/`."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePosixPath

from medallion_lake.errors import LakeError, Unavailable
from medallion_lake.files import Folder
from runtime.bronze.download import files_at, is_web, source_chunks
from runtime.bronze.packing import NotTheData
from runtime.bronze.storage import Copy, StoredFile, chunks_at, copy_to, in_threads
from runtime.bronze.web import Http, public_url

MANIFEST = "_manifest.json"
STAGING = "_staging"


@dataclass
class RawFiles:
    folder: str | Path
    """Where they gather, on a disk or on S3."""
    http: Http
    urls: dict[str, str] = field(default_factory=dict)
    """Each file's name, and the public form of where it came from."""
    _copies: dict[str, Copy] = field(default_factory=dict)
    _from_web: dict[str, str] = field(default_factory=dict)

    @property
    def stored(self) -> dict[str, StoredFile]:
        return {name: copy.file for name, copy in sorted(self._copies.items())}

    def download(self, url: str, name: str | None = None) -> list[str]:
        """Returns the files' names. `name` renames a single file."""
        self.http.progress(f"fetching {public_url(url)}")
        # A kept raw run can be the source of another.
        found = {each: at for each, at in files_at(url).items() if each.split("/")[0] not in (MANIFEST, STAGING)}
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
            self._copies[name], self._from_web[name] = self.http.download(url, save)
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

    def keep(self, raw: Folder) -> None:
        """Brings them to raw, unless they gathered there, and adds the manifest."""
        names = sorted(self.urls)
        if self.folder != raw.url:
            for name in sorted(set(raw.names("*")) - {STAGING}, key=lambda name: name != MANIFEST):
                raw.delete(name)
            self._copies = dict(zip(names, in_threads(partial(self._bring, raw), names), strict=True))
        manifest = [
            {"name": name, "url": self.urls[name], "bytes": copy.file.size, "sha256": copy.sha256}
            for name, copy in sorted(self._copies.items())
        ]
        raw.write(MANIFEST, json.dumps(manifest, indent=2))

    def _bring(self, raw: Folder, name: str) -> Copy:
        source, target = f"{self.folder}/{name}", f"{raw.url}/{name}"
        if not (raw.local_path and Path(source).is_relative_to(raw.local_path)):
            return copy_to(target, chunks_at(source))
        Path(target).parent.mkdir(parents=True, exist_ok=True)
        Path(source).replace(target)
        return self._copies[name]._replace(file=replace(self._copies[name].file, url=target))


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
