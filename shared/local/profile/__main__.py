"""Reads a request from the file of its first argument, and writes the findings, or an error, to that of its second."""

import json
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from local.profile.archive import voted
from local.profile.grouping import Hints, Tables
from medallion_lake.errors import LakeError, count_of, describe
from runtime.files.http_client import Http, public_url
from runtime.files.pagination import require_single_page
from runtime.files.raw_writer import RawFiles
from runtime.secrets import Secrets, from_environment


def profile(request: dict[str, Any], scratch: Path, hints: Hints | None = None) -> dict[str, Any]:
    """The request has a `url`, and may have an archive's `snapshots` by date."""

    def progress(text: str) -> None:
        print(text[0].upper() + text[1:], file=sys.stderr)

    secrets, snapshots = Secrets(request["secrets"], from_environment), request["snapshots"]
    http = Http(request["url"], request["headers"], secrets.value, (lambda text: None) if snapshots else progress)
    hints = hints or Hints()
    found = Tables(request, scratch, hints)
    if not snapshots:
        found.read(_downloaded(request, RawFiles(scratch / "downloads", http), {None: request["url"]}), progress)
    elif hints == Hints():
        progress(f"reading {count_of(len(snapshots), 'snapshot')}")
    for date, given in sorted(snapshots.items(), reverse=True):
        with TemporaryDirectory(dir=scratch) as folder:
            try:
                files = _downloaded(request, RawFiles(folder, http), given["files"] or {None: given["url"]})
                found.read_snapshot(date, files)
            except LakeError as error:
                found.unreadable |= {} if error.is_absent else {date: str(error)}
        if found.has_late_records_key:
            return profile(request, scratch, replace(hints, records_keys=found.records_keys))
    better = {old: new for it in found.tables for old, new in voted(it).items() if it.aliases.get(old, new) != new}
    if better and not hints.aliases:
        return profile(request, scratch, replace(hints, aliases=better))
    if not found.tables:
        causes = [*found.notes, *list(found.unreadable.values())[:1]]
        raise LakeError("\n".join([f"{public_url(request['url'])} holds no file that can be read.", *causes]))
    return {
        "members": found.members,
        "tables": [table.findings(request["key"], request["decimal_mark"]) for table in found.tables],
        "notes": list(dict.fromkeys(found.notes)),
        "latest": found.latest,
        "unreadable": found.unreadable,
    }


def _downloaded(request: dict[str, Any], files: RawFiles, urls: dict[str | None, str]) -> RawFiles:
    for name, url in urls.items():
        files.download(url, name)
    if not request["first_page_only"]:
        require_single_page(files, request["reading"])
    return files


if __name__ == "__main__":
    try:
        with TemporaryDirectory() as folder:
            answer = profile(json.loads(Path(sys.argv[1]).read_text()), Path(folder))
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception as error:
        answer = {"error": describe(error)}
    Path(sys.argv[2]).write_text(json.dumps(answer))
