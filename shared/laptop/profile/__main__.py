"""Reads a request from the file of its first argument, and writes the findings, or an error, to that of its second."""

import json
import sys
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

from laptop.profile.table import TableProfile
from medallion_lake.errors import LakeError, describe
from medallion_lake.files import Folder
from medallion_lake.session import start_spark
from runtime.bronze.formats.avro_file import as_parquet
from runtime.bronze.formats.batch import Reading
from runtime.bronze.formats.detect import is_avro, read_file
from runtime.bronze.raw import RawFiles
from runtime.bronze.unpack import list_members
from runtime.bronze.web import Http, public_url
from runtime.secrets import Secrets, from_environment


def profile(request: dict[str, Any], scratch: Path) -> dict[str, Any]:
    def progress(text: str) -> None:
        print(text[0].upper() + text[1:], file=sys.stderr)

    downloads = scratch / "downloads"
    secrets = Secrets(request["secrets"], from_environment)
    files = RawFiles(downloads, Http(request["url"], request["headers"], secrets.value, progress))
    files.download(request["url"])
    members = list_members(files.stored, request["reading"])
    tables: list[TableProfile] = []
    notes: list[str] = []
    for member in members:
        if len(members) > 1 and member.name.lower().rpartition("/")[2].startswith(("readme", "licen")):
            continue
        progress(f"reading {member.name}")
        try:
            if is_avro(member):
                spark = start_spark()
                member = as_parquet(spark, member, Folder(spark, str(scratch / "avro")))
            reading = Reading(member, request["reading"], [], notes.append, proposes=True)
            _read(reading, tables, request["usual_nulls"], scratch)
        except LakeError as error:
            if len(members) == 1:
                raise
            notes.append(f"Left out: {error}")
    if not tables:
        raise LakeError("\n".join([f"{public_url(request['url'])} holds no file that can be read.", *notes]))
    return {
        "members": [member.name for member in members],
        "tables": [table.findings(request["key"], request["decimal_mark"]) for table in tables],
        "notes": notes,
    }


def _read(reading: Reading, tables: list[TableProfile], nulls: list[str], scratch: Path) -> None:
    """Files with the same columns feed one table. A workbook's sheets each have their own."""
    batches = read_file(reading)
    first = next(batches)
    alike = (each for each in tables if set(each.columns) == set(first.cells.column_names))
    table = next((each for each in alike if _sheet_name(each.readings[0]) == _sheet_name(reading)), None)
    taker = table or TableProfile(nulls, Path(mkdtemp(dir=scratch)))
    taker.take(reading, chain([first], batches))
    if not taker.columns:
        raise LakeError(f"{reading.member.name} holds no object to take the columns from. Give a file with rows.")
    if not table:
        tables.append(taker)


def _sheet_name(reading: Reading) -> str | None:
    return reading.member.sheet.name if reading.member.sheet else None


if __name__ == "__main__":
    try:
        with TemporaryDirectory() as folder:
            answer = profile(json.loads(Path(sys.argv[1]).read_text()), Path(folder))
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception as error:
        answer = {"error": describe(error)}
    Path(sys.argv[2]).write_text(json.dumps(answer))
