"""Usage: python -m local.profile <request file> <answer file>. The answer holds the findings, or an error."""

import json
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from local.profile.archive import vote_on_aliases
from local.profile.grouping import ArchiveHints, TableGrouper
from medallion_lake.errors import LakeError, describe_error, format_count
from runtime.files.http_client import HttpClient, public_url
from runtime.files.pagination import require_single_page
from runtime.files.raw_writer import RawFiles
from runtime.secrets import Secrets, read_secret_from_environment


def profile(request: dict[str, Any], scratch: Path, hints: ArchiveHints | None = None) -> dict[str, Any]:
    """Profiles the source at the request's `url`, or the dated `snapshots` of an archive if the request has any."""

    def progress(text: str) -> None:
        print(text[0].upper() + text[1:], file=sys.stderr)

    secrets = Secrets(request["secrets"], read_secret_from_environment)
    snapshots = request["snapshots"]
    http = HttpClient(request["url"], request["headers"], secrets.value, (lambda text: None) if snapshots else progress)
    hints = hints or ArchiveHints()
    grouper = TableGrouper(request, scratch, hints)
    if not snapshots:
        grouper.read(_download(request, RawFiles(scratch / "downloads", http), {None: request["url"]}), progress)
    elif hints == ArchiveHints():
        progress(f"reading {format_count(len(snapshots), 'snapshot')}")
    for date, snapshot in sorted(snapshots.items(), reverse=True):
        with TemporaryDirectory(dir=scratch) as folder:
            try:
                files = _download(request, RawFiles(folder, http), snapshot["files"] or {None: snapshot["url"]})
                grouper.read_snapshot(date, files)
            except LakeError as error:
                if not error.is_absent:
                    grouper.unreadable[date] = str(error)
        if grouper.has_late_records_key:
            return profile(request, scratch, replace(hints, records_keys=grouper.records_keys))
    corrected_aliases = {
        old: new
        for table in grouper.tables
        for old, new in vote_on_aliases(table).items()
        if table.aliases.get(old, new) != new
    }
    if corrected_aliases and not hints.aliases:
        return profile(request, scratch, replace(hints, aliases=corrected_aliases))
    if not grouper.tables:
        causes = [*grouper.notes, *list(grouper.unreadable.values())[:1]]
        raise LakeError("\n".join([f"{public_url(request['url'])} holds no file that can be read.", *causes]))
    return {
        "members": grouper.members,
        "tables": [table.findings(request["key"], request["decimal_mark"]) for table in grouper.tables],
        "notes": list(dict.fromkeys(grouper.notes)),
        "latest": grouper.latest,
        "unreadable": grouper.unreadable,
    }


def _download(request: dict[str, Any], files: RawFiles, urls: dict[str | None, str]) -> RawFiles:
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
        answer = {"error": describe_error(error)}
    Path(sys.argv[2]).write_text(json.dumps(answer))
