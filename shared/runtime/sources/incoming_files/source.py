"""
A folder's new files. Its position is the ledger of files taken, and the columns that they have shown.

Spark's own file source cannot use our readers, and skips files by their age. So what it streams is lists of the files
that the ledger lacks, one list a batch.
"""

import hashlib
import json
import os
from dataclasses import asdict, replace
from pathlib import Path

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError, count_of
from medallion_lake.filesystem import Folder, literal_pattern
from runtime.files.formats.avro_file import as_parquet
from runtime.files.formats.detect import is_avro
from runtime.files.headers import ADDED_COLUMNS, unlisted_column
from runtime.files.staging.stage_files import Staging
from runtime.files.storage import Copy, StoredFile, copy_to, in_threads
from runtime.files.table_columns import TableColumns
from runtime.files.unpack import Member, list_members
from runtime.result import Facts
from runtime.sources.batch import Candidate, Take
from runtime.sources.cdc import dms, dms_header
from runtime.sources.cdc.debezium import debezium_rows, messages_in
from runtime.sources.incoming_files.landing import Arrival, Landing
from runtime.sources.incoming_files.ledger import Ledger, Notes
from runtime.sources.incoming_files.rewritten import rewritten
from runtime.sources.incoming_files.typed_formats import widened
from runtime.sources.stream import Stream, ingested_at
from runtime.spec import ColumnSpec, JobSpec, Run, SourceSpec

_LISTED = "modified double, name string, url string, size long, stamp string"
# A batch's files are copied to the warehouse while they are read.
_MAX_BATCH_BYTES = 4 << 30
_SPEC_TYPES = {"int": "integer", "bigint": "long"}


def read_files(spark: SparkSession, spec: JobSpec, run: Run, take: Take) -> Facts:
    with Stream(spark, spec, run, take).open() as stream:
        return _read(stream, stream.source)


def _read(stream: Stream, source: SourceSpec) -> Facts:
    assert source["incoming"]
    files = _Files(stream, source)
    stream.run.progress(f"listing {files.landing.url}")
    files.arrivals = files.landing.arrivals(source["incoming"]["pattern"])
    waiting = files.waiting()
    batches: list[list[Arrival]] = []
    for each in waiting:
        most = source["incoming"]["max_files_per_trigger"]
        if not batches or len(batches[-1]) == most or sum(it.size for it in batches[-1]) > _MAX_BATCH_BYTES:
            batches.append([])
        batches[-1].append(each)
    lists = Folder(stream.spark, f"{stream.scratch}/lists")
    for number, batch in enumerate(batches):
        lists.write(f"{number:09}.json", "\n".join(json.dumps(asdict(each)) for each in batch))
        if lists.local_path:
            # Spark takes them by their times, and two that are equal in the order of their names only on S3.
            os.utime(lists.local_path / f"{number:09}.json", (number, number))
    if batches:
        listed = (
            stream.spark.readStream.schema(_LISTED).option("maxFilesPerTrigger", 1).json(literal_pattern(lists.path))
        )
        stream.drain(listed, lambda batch, _: files.take(batch))
    elif not stream.position["batches"]:
        # The table exists from the first run on.
        files.take(stream.spark.createDataFrame([], _LISTED))
    for text, names in files.notices.items():
        stream.run.warnings.append(f"{count_of(len(names), 'file')}, such as {names[0]}, {text}")
    return {"files": len(waiting)}


class _Files:
    def __init__(self, stream: Stream, source: SourceSpec) -> None:
        self.stream, self.reading, self.configured = stream, source["reading"], stream.table["columns"]
        self.format, self.arrivals = source["change_format"], list[Arrival]()
        self.configured = dms.leading_columns(source) + self.configured if self.format == "dms" else self.configured
        self.landing = Landing(stream.run.source or source["url"])
        self.ledger = Ledger(Folder(stream.spark, f"{stream.path}/_files"), stream.position.get("ledger", []))
        self.notices: dict[str, list[str]] = {}
        found: list[ColumnSpec] = stream.position.get("columns", [])
        if stream.orphans:
            loaded = stream.orphans.select("_file_path", "_file_size").distinct().collect()
            self.ledger.add({url: {"size": size} for url, size in loaded})
            own = [
                (name, kind)
                for name, kind in stream.orphans.dtypes
                if not name.startswith("_") and name not in ADDED_COLUMNS
            ]
            found = [
                unlisted_column(name, 0, _SPEC_TYPES.get(kind, kind), []) | {"optional": True} for name, kind in own
            ]
        self.found = [each for each in found if each["name"] not in {column["name"] for column in self.configured}]
        self.copies = {(note.get("name"), note.get("sha256")) for note in self.ledger.files.values()}

    def waiting(self) -> list[Arrival]:
        notes, arrivals = self.ledger.files, self.arrivals
        loaded = [each for each in arrivals if "size" in notes.get(each.url, ())]
        for each in rewritten(self.stream.spark, self.stream.path, self.landing, loaded, notes):
            self._notice(each, "changed after the load, and will not be read again. Give new data a new name.")
        return [
            each
            for each in arrivals
            if each.url not in notes
            or ("failed" in notes[each.url] and notes[each.url]["failed"] != self._circumstances(each))
        ]

    def take(self, listed: DataFrame) -> None:
        stream, spark, notes = self.stream, listed.sparkSession, Notes()
        listed = listed.localCheckpoint(eager=False)
        arrivals = {row["name"]: Arrival(*row) for row in listed.collect()}
        folder, unreadable = Folder(spark, f"{stream.scratch}/rows"), dict[str, str]()
        # They are read from copies, so that the rows are those of the bytes that the ledger notes.
        copies = Folder(spark, f"{stream.scratch}/files")
        members, samples = list[Member](), list[dms_header.Sampled]()
        targets = [f"{copies.url}/{number}" for number in range(len(arrivals))]
        copied = in_threads(copy_to, targets, map(self.landing.chunks, arrivals.values()))
        for arrival, copy in zip(arrivals.values(), copied, strict=True):
            if self._is_new(arrival, copy, notes):
                try:
                    member = self._member(arrival, copy.file, spark, copies)
                    if self.format == "dms":
                        dms.require_dms_name(member.name)
                        samples.append(dms_header.sampled(member, self.reading["delimiter"] or ","))
                    members.append(member)
                except LakeError as error:
                    unreadable[arrival.name] = str(error)
        if self.format == "dms":
            members = dms_header.with_titles(samples, self.configured, self.found)
        if self.format == "debezium":
            origin = F.struct("file", "line", F.lit("").alias("problem"), F.decode("value", "UTF-8").alias("text"))
            rows, has_fields = debezium_rows(messages_in(members, folder, spark, unreadable), stream, origin)
            table = self.found
        else:
            rows, table = self._rows(Staging(spark, stream.run, self.reading, folder), members, unreadable)
            new, is_declared = table[len(self.found) :], bool(stream.table["columns"])
            stream.require_no_new([f'"{each["headers"][0]}"' for each in new], is_declared, "column_schema")
            rows = dms.dms_rows(rows, list(arrivals.values()), self.arrivals) if self.format == "dms" else rows
            has_fields = is_declared or bool(table)
        copies.delete()
        for name in unreadable:
            notes[arrivals[name].url] = {"failed": self._circumstances(arrivals[name])}
            self._notice(
                arrivals[name], "could not be read, and went to quarantine. Mend it or the config to try again."
            )

        facts = listed.select(
            F.col("name").alias("__name"),
            F.element_at(F.split("name", "/"), -1).alias("_file_name"),
            F.col("url").alias("_file_path"),
            F.col("size").alias("_file_size"),
            F.timestamp_seconds("modified").alias("_file_modification_time"),
        )
        rows = rows.join(F.broadcast(facts), F.col("__origin.file") == F.col("__name"), "inner").drop("__name")
        rows = rows.withColumn("_ingested_at", ingested_at())
        if stream.source["incoming"] and stream.source["incoming"]["lines"]:
            rows = rows.withColumn("_file_line", F.col("__origin.line"))
        position = {"ledger": self.ledger.add(notes), "columns": table}
        stream.take(Candidate(stream.table, rows, self.landing.url), has_fields, position)
        self.found = table

    def _is_new(self, arrival: Arrival, copy: Copy, notes: Notes) -> bool:
        """Not a file that was loaded from another folder, as after the project was moved."""
        notes[arrival.url] = {
            "name": arrival.name,
            "size": copy.file.size,
            "sha256": copy.sha256,
            "stamp": arrival.stamp,
        }
        if (arrival.name, copy.sha256) not in self.copies:
            return True
        self._notice(arrival, "came from another folder before, with the same name and content, and was passed over.")
        return False

    def _member(self, arrival: Arrival, copy: StoredFile, spark: SparkSession, shared: Folder) -> Member:
        members = list_members({Path(arrival.name).name: copy}, self.reading)
        if len(members) != 1:
            fix = "sheets. Set sheet" if members and members[0].sheet else "files. Unpack it into the folder"
            raise LakeError(f"{arrival.name} holds {len(members)} {fix}.")
        member = replace(members[0], name=arrival.name)
        return as_parquet(spark, member, shared) if is_avro(member) else member

    def _rows(
        self, staging: Staging, members: list[Member], unreadable: dict[str, str]
    ) -> tuple[DataFrame, list[ColumnSpec]]:
        """A new JSON key's type, or a wider one, is known once all files are read, so they are then read again."""
        known, held, is_first = self.found, set[tuple[str, str]](), True
        while True:
            staging.folder.delete()
            nulls, failed = self.reading["null_values"], dict(unreadable)
            table = TableColumns(self.configured, nulls, staging.warn, [], list(known), grows=True, held=held)
            rows = staging.rows_of(members, table, failed)
            untyped = table.found[len(known) :]
            new = table.typed(untyped)
            wide, now_held = widened(known + new, {} if self.stream.write["strict_schema"] else table.own_types)
            if wide == known + new and now_held <= held and (new == untyped or not is_first):
                unreadable |= failed
                return rows.drop(*(each["name"] for each in untyped if each not in new)), wide
            known, held, is_first = wide, held | now_held, False

    def _circumstances(self, arrival: Arrival) -> str:
        facts = json.dumps([arrival.size, arrival.modified, self.reading, self.configured])
        return hashlib.sha256(facts.encode()).hexdigest()[:16]

    def _notice(self, arrival: Arrival, text: str) -> None:
        self.notices.setdefault(text, []).append(arrival.name)
