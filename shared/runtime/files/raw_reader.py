"""
Reads a run's folder in the raw layer. This module does not need Spark.

A file that is identical to a file of an earlier run is stored only once. The manifest's `kept_at` gives its location.
"""

import hashlib
import json
import re
from contextlib import suppress
from typing import NotRequired, TypedDict

from medallion_lake.errors import LakeError
from runtime.files.storage import StorageError, StoredFile, read_chunks, stat_file
from runtime.spec import SourceSpec

MANIFEST = "_manifest.json"


class ManifestEntry(TypedDict):
    name: str
    url: str
    bytes: int
    sha256: str
    kept_at: NotRequired[str]
    """The path of the earlier run's identical file, relative to the parent of the run's folder."""


def source_file_of(source: SourceSpec, run_id: str, manifest: list[ManifestEntry]) -> str:
    """Returns a load's `source_file`: the run's only file, or otherwise the run's folder."""
    is_one_file = len(manifest) == 1 and not source["fetch"] and "kept_at" not in manifest[0]
    return f"{source['raw_path']}/run_id={run_id}/{manifest[0]['name'] if is_one_file else ''}"


def raw_folder_of(source_file: str | None) -> str:
    """Returns the raw folder in a bronze load's `source_file`, or "" if there is none."""
    match = re.match(r".*?/run_id=[^/]*", source_file or "")
    return match[0] if match else ""


def raw_file_url(folder: str, entry: ManifestEntry) -> str:
    """Returns where a manifest entry's file is stored, which may be in an earlier run's folder."""
    folder = folder.rstrip("/")
    kept_at = entry.get("kept_at", "")
    is_in_other_run = kept_at.startswith("run_id=") and ".." not in kept_at.split("/")
    return f"{folder.rpartition('/')[0]}/{kept_at}" if is_in_other_run else f"{folder}/{entry['name']}"


def parse_manifest(text: str | bytes) -> list[ManifestEntry]:
    """Returns the manifest's entries, or an empty list if the text is not a valid manifest."""
    with suppress(ValueError, TypeError):
        entries = json.loads(text)
        if all(isinstance(entry, dict) and {"name", "sha256", "bytes"} <= entry.keys() for entry in entries):
            return list(entries)
    return []


def read_raw_manifest(folder: str) -> list[ManifestEntry]:
    """Returns the entries of a folder's manifest, or an empty list if the manifest is missing or damaged."""
    file = find_file(f"{folder.rstrip('/')}/{MANIFEST}")
    return parse_manifest(b"".join(read_chunks(file.url))) if file else []


def list_raw_files(folder: str, verify: bool = True) -> dict[str, StoredFile]:
    """
    Returns a raw folder's files by name.

    Raises an error if a file is missing or has the wrong size. With `verify`, each file's hash is checked too.
    """
    if not (manifest := read_raw_manifest(folder)):
        raise damaged_file_error(f"{folder.rstrip('/')}/{MANIFEST}")
    files = {}
    for entry in manifest:
        url = raw_file_url(folder, entry)
        file = find_file(url)
        if not file or file.size != entry["bytes"] or (verify and file_sha256(url) != entry["sha256"]):
            raise damaged_file_error(url)
        files[entry["name"]] = file
    return files


def is_intact(folder: str) -> bool:
    try:
        return bool(list_raw_files(folder))
    except LakeError:
        return False


def damaged_file_error(url: str) -> LakeError:
    return LakeError(
        f"The raw file {url} is missing or has been modified. Restore it from a backup, or load that date "
        "again from the original. To load an edited file, copy it out of the raw folder first."
    )


def file_sha256(url: str) -> str:
    digest = hashlib.sha256()
    for chunk in read_chunks(url):
        digest.update(chunk)
    return digest.hexdigest()


def find_file(url: str) -> StoredFile | None:
    """Returns the file, or None if it does not exist."""
    try:
        return stat_file(url)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except StorageError as error:
        if error.code not in ("403", "404"):
            raise
        return None
