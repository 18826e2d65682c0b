"""
Reading a folder of raw. A file that an earlier run has too is stored once, and the manifest says where it is `kept_at`.
Readers without Spark use this too.
"""

import hashlib
import json
import re
from contextlib import suppress
from typing import NotRequired, TypedDict

from medallion_lake.errors import LakeError
from runtime.files.storage import StorageError, StoredFile, chunks_at, file_at
from runtime.spec import SourceSpec

MANIFEST = "_manifest.json"


class Noted(TypedDict):
    name: str
    url: str
    bytes: int
    sha256: str
    kept_at: NotRequired[str]
    """From the folder above."""


def source_file_of(source: SourceSpec, run_id: str, manifest: list[Noted]) -> str:
    """The run's folder, or the one file that it holds."""
    is_one_file = len(manifest) == 1 and not source["fetch"] and "kept_at" not in manifest[0]
    return f"{source['raw_path']}/run_id={run_id}/{manifest[0]['name'] if is_one_file else ''}"


def folder_of(source_file: str | None) -> str:
    """Of a bronze load."""
    found = re.match(r".*?/run_id=[^/]*", source_file or "")
    return found[0] if found else ""


def place_of(folder: str, noted: Noted) -> str:
    folder, kept_at = folder.rstrip("/"), noted.get("kept_at", "")
    is_sound = kept_at.startswith("run_id=") and ".." not in kept_at.split("/")
    return f"{folder.rpartition('/')[0]}/{kept_at}" if is_sound else f"{folder}/{noted['name']}"


def parsed_manifest(text: str | bytes) -> list[Noted]:
    """The list is empty if the text is damaged, or is no manifest of ours."""
    with suppress(ValueError, TypeError):
        found = json.loads(text)
        if all(isinstance(it, dict) and {"name", "sha256", "bytes"} <= it.keys() for it in found):
            return list(found)
    return []


def manifest_of(folder: str) -> list[Noted]:
    """The list is empty if the manifest is gone or damaged."""
    file = existing(f"{folder.rstrip('/')}/{MANIFEST}")
    return parsed_manifest(b"".join(chunks_at(file.url))) if file else []


def kept_files(folder: str, verify: bool = True) -> dict[str, StoredFile]:
    """Returns a raw folder's files by name. Refuses one that is gone, or with `verify` has another hash than noted."""
    if not (manifest := manifest_of(folder)):
        raise damaged(f"{folder.rstrip('/')}/{MANIFEST}")
    files = {}
    for noted in manifest:
        file = existing(place := place_of(folder, noted))
        if not file or file.size != noted["bytes"] or (verify and sha256_of(place) != noted["sha256"]):
            raise damaged(place)
        files[noted["name"]] = file
    return files


def is_intact(folder: str) -> bool:
    try:
        return bool(kept_files(folder))
    except LakeError:
        return False


def damaged(place: str) -> LakeError:
    return LakeError(
        f"The raw file {place} is gone, or is no longer as it was stored. Put it back from a backup, or load that date "
        "again from the original. To load an edited file, copy it out of the raw folder first."
    )


def sha256_of(url: str) -> str:
    digest = hashlib.sha256()
    for chunk in chunks_at(url):
        digest.update(chunk)
    return digest.hexdigest()


def existing(url: str) -> StoredFile | None:
    try:
        return file_at(url)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except StorageError as error:
        if error.code not in ("403", "404"):
            raise
        return None
