"""
Streams a folder's new files. The stream's position holds the ledger of loaded files and the columns found in them.

Spark's own file source cannot use this project's readers, and it skips files by their age. Spark therefore streams
lists of the files that are not in the ledger, with one list for each batch.
"""

import hashlib
import json
import os
from dataclasses import asdict, replace
from pathlib import Path

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError, format_count
from medallion_lake.filesystem import Folder, literal_pattern
from medallion_lake.tables.side_files import SideFolder
from runtime.files.formats.avro_file import avro_to_parquet
from runtime.files.formats.detect import is_avro
from runtime.files.headers import ADDED_COLUMNS, unlisted_column
from runtime.files.staging.stage_files import Staging
from runtime.files.storage import HashedFile, StoredFile, map_in_threads, write_and_hash
from runtime.files.table_columns import TableColumns
from runtime.files.unpack import Member, list_members
from runtime.result import ResultFields
from runtime.sources.batch import OnBatch, SourceBatch
from runtime.sources.cdc import dms, dms_header
from runtime.sources.cdc.debezium import decode_debezium_batch, read_message_files
from runtime.sources.incoming_files.landing import IncomingFile, LandingFolder
from runtime.sources.incoming_files.ledger import Ledger, LedgerEntries
from runtime.sources.incoming_files.rewritten import find_rewritten_files
from runtime.sources.incoming_files.typed_formats import widen_columns
from runtime.sources.stream import Stream, ingested_at
from runtime.spec import ColumnSpec, JobSpec, Run, SourceSpec

_FILE_LIST_SCHEMA = "modified double, name string, url string, size long, stamp string"
# A batch's files are copied to the warehouse while they are read, so this limits the space that the copies take.
_MAX_BATCH_BYTES = 4 << 30
_SPEC_TYPES = {"int": "integer", "bigint": "long"}


def read_files(spark: SparkSession, spec: JobSpec, run: Run, on_batch: OnBatch) -> ResultFields:
    with Stream(spark, spec, run, on_batch).open() as stream:
        return _load_new_files(stream, stream.source)


def _load_new_files(stream: Stream, source: SourceSpec) -> ResultFields:
    assert source["incoming"]
    loader = _FileLoader(stream, source)
    stream.run.progress(f"listing {loader.landing.url}")
    loader.all_files = loader.landing.list_files(source["incoming"]["pattern"])
    pending = loader.find_pending()
    batches: list[list[IncomingFile]] = []
    for file in pending:
        max_files = source["incoming"]["max_files_per_trigger"]
        if (
            not batches
            or len(batches[-1]) == max_files
            or sum(queued.size for queued in batches[-1]) > _MAX_BATCH_BYTES
        ):
            batches.append([])
        batches[-1].append(file)
    list_folder = Folder(stream.spark, f"{stream.scratch}/lists")
    for number, batch in enumerate(batches):
        list_folder.write(f"{number:09}.json", "\n".join(json.dumps(asdict(file)) for file in batch))
        if list_folder.local_path:
            # Spark reads the lists in order of modification time, and breaks ties by name only on S3.
            os.utime(list_folder.local_path / f"{number:09}.json", (number, number))
    if batches:
        file_lists = (
            stream.spark.readStream.schema(_FILE_LIST_SCHEMA)
            .option("maxFilesPerTrigger", 1)
            .json(literal_pattern(list_folder.path))
        )
        stream.drain(file_lists, lambda batch, _: loader.load_batch(batch))
    elif not stream.position["batches"]:
        # An empty batch creates the table on the first run.
        loader.load_batch(stream.spark.createDataFrame([], _FILE_LIST_SCHEMA))
    for text, names in loader.notices.items():
        stream.run.warnings.append(f"{format_count(len(names), 'file')}, such as {names[0]}, {text}")
    return {"files": len(pending)}


class _FileLoader:
    """Finds the files to load, and loads each batch of them."""

    def __init__(self, stream: Stream, source: SourceSpec) -> None:
        self.stream = stream
        self.reading = source["reading"]
        self.format = source["change_format"]
        self.all_files: list[IncomingFile] = []
        self.configured = stream.table["columns"]
        if self.format == "dms":
            self.configured = dms.leading_columns(source) + self.configured
        self.landing = LandingFolder(stream.run.source or source["url"])
        self.ledger = Ledger(SideFolder.LEDGER.of_table(stream.spark, stream.path), stream.position.get("ledger", []))
        self.notices: dict[str, list[str]] = {}
        discovered: list[ColumnSpec] = stream.position.get("columns", [])
        if stream.unlogged_rows:
            loaded = stream.unlogged_rows.select("_file_path", "_file_size").distinct().collect()
            self.ledger.add({url: {"size": size} for url, size in loaded})
            source_columns = [
                (name, type_name)
                for name, type_name in stream.unlogged_rows.dtypes
                if not name.startswith("_") and name not in ADDED_COLUMNS
            ]
            discovered = [
                unlisted_column(name, 0, _SPEC_TYPES.get(type_name, type_name), []) | {"optional": True}
                for name, type_name in source_columns
            ]
        configured_names = {column["name"] for column in self.configured}
        self.discovered = [column for column in discovered if column["name"] not in configured_names]
        """The columns that files have had and that the config does not list."""
        self.loaded_digests = {(entry.get("name"), entry.get("sha256")) for entry in self.ledger.files.values()}

    def find_pending(self) -> list[IncomingFile]:
        """Returns the files that are new, and the files that failed before but may load this time."""
        entries = self.ledger.files
        loaded = [file for file in self.all_files if "size" in entries.get(file.url, ())]
        for file in find_rewritten_files(self.stream.spark, self.stream.path, self.landing, loaded, entries):
            self._add_notice(file, "changed after the load, and will not be read again. Give new data a new name.")
        return [
            file
            for file in self.all_files
            if file.url not in entries
            or ("failed" in entries[file.url] and entries[file.url]["failed"] != self._retry_fingerprint(file))
        ]

    def load_batch(self, file_list: DataFrame) -> None:
        stream, spark = self.stream, file_list.sparkSession
        entries: LedgerEntries = {}
        file_list = file_list.localCheckpoint(eager=False)
        files = {row["name"]: IncomingFile(*row) for row in file_list.collect()}
        folder = Folder(spark, f"{stream.scratch}/rows")
        unreadable: dict[str, str] = {}
        # The files are read from copies, so that the rows come from exactly the bytes that the ledger records.
        copies = Folder(spark, f"{stream.scratch}/files")
        members: list[Member] = []
        samples: list[dms_header.FileSample] = []
        targets = [f"{copies.url}/{number}" for number in range(len(files))]
        copied = map_in_threads(write_and_hash, targets, map(self.landing.chunks, files.values()))
        for file, copy in zip(files.values(), copied, strict=True):
            if self._register(file, copy, entries):
                try:
                    member = self._unpack(file, copy.file, spark, copies)
                    if self.format == "dms":
                        dms.require_dms_name(member.name)
                        samples.append(dms_header.sample_file(member, self.reading["delimiter"] or ","))
                    members.append(member)
                except LakeError as error:
                    unreadable[file.name] = str(error)
        if self.format == "dms":
            members = dms_header.assign_headers(samples, self.configured, self.discovered)
        if self.format == "debezium":
            origin = F.struct("file", "line", F.lit("").alias("problem"), F.decode("value", "UTF-8").alias("text"))
            rows, has_fields = decode_debezium_batch(
                read_message_files(members, folder, spark, unreadable), stream, origin
            )
            columns = self.discovered
        else:
            rows, columns = self._read_rows(Staging(spark, stream.run, self.reading, folder), members, unreadable)
            new_columns = columns[len(self.discovered) :]
            is_declared = bool(stream.table["columns"])
            stream.refuse_new_fields(
                [f'"{column["headers"][0]}"' for column in new_columns], is_declared, "column_schema"
            )
            if self.format == "dms":
                rows = dms.add_change_columns(rows, list(files.values()), self.all_files)
            has_fields = is_declared or bool(columns)
        copies.delete()
        for name in unreadable:
            entries[files[name].url] = {"failed": self._retry_fingerprint(files[name])}
            self._add_notice(
                files[name], "could not be read, and went to quarantine. Fix the file or the config to retry."
            )

        file_columns = file_list.select(
            F.col("name").alias("__name"),
            F.element_at(F.split("name", "/"), -1).alias("_file_name"),
            F.col("url").alias("_file_path"),
            F.col("size").alias("_file_size"),
            F.timestamp_seconds("modified").alias("_file_modification_time"),
        )
        rows = rows.join(F.broadcast(file_columns), F.col("__origin.file") == F.col("__name"), "inner").drop("__name")
        rows = rows.withColumn("_ingested_at", ingested_at())
        if stream.source["incoming"] and stream.source["incoming"]["lines"]:
            rows = rows.withColumn("_file_line", F.col("__origin.line"))
        position = {"ledger": self.ledger.add(entries), "columns": columns}
        stream.load_batch(SourceBatch(stream.table, rows, self.landing.url), has_fields, position)
        self.discovered = columns

    def _register(self, file: IncomingFile, copy: HashedFile, entries: LedgerEntries) -> bool:
        """
        Adds the file to `entries`, and returns whether to load it. A file is skipped if it was already loaded from
        another folder, which happens after the project is moved.
        """
        entries[file.url] = {
            "name": file.name,
            "size": copy.file.size,
            "sha256": copy.sha256,
            "stamp": file.stamp,
        }
        if (file.name, copy.sha256) not in self.loaded_digests:
            return True
        self._add_notice(file, "came from another folder before, with the same name and content, and was skipped.")
        return False

    def _unpack(self, file: IncomingFile, copy: StoredFile, spark: SparkSession, scratch: Folder) -> Member:
        members = list_members({Path(file.name).name: copy}, self.reading)
        if len(members) != 1:
            if members and members[0].sheet:
                raise LakeError(f"{file.name} holds {len(members)} sheets. Set sheet.")
            raise LakeError(f"{file.name} holds {len(members)} files. Unpack it into the folder.")
        member = replace(members[0], name=file.name)
        return avro_to_parquet(spark, member, scratch) if is_avro(member) else member

    def _read_rows(
        self, staging: Staging, members: list[Member], unreadable: dict[str, str]
    ) -> tuple[DataFrame, list[ColumnSpec]]:
        """
        Returns the files' rows, and the columns that the config does not list.

        The type of a new JSON key, or a wider type for a column, is known only after all files have been read. In that
        case the files are read again.
        """
        known = self.discovered
        compatible: set[tuple[str, str]] = set()
        is_first_pass = True
        while True:
            staging.folder.delete()
            nulls = self.reading["null_values"]
            failed = dict(unreadable)
            table = TableColumns(
                self.configured, nulls, staging.warn, [], list(known), is_incoming=True, compatible_types=compatible
            )
            rows = staging.rows_for_table(members, table, failed)
            untyped = table.inferred[len(known) :]
            new = table.with_json_types(untyped)
            widened_columns, newly_compatible = widen_columns(
                known + new, {} if self.stream.write["strict_schema"] else table.file_types
            )
            if (
                widened_columns == known + new
                and newly_compatible <= compatible
                and (new == untyped or not is_first_pass)
            ):
                unreadable |= failed
                return rows.drop(*(column["name"] for column in untyped if column not in new)), widened_columns
            known = widened_columns
            compatible = compatible | newly_compatible
            is_first_pass = False

    def _retry_fingerprint(self, file: IncomingFile) -> str:
        """
        Returns a hash of the file's size and time and of the config. A failed file is retried when the hash changes.
        """
        inputs = json.dumps([file.size, file.modified, self.reading, self.configured])
        return hashlib.sha256(inputs.encode()).hexdigest()[:16]

    def _add_notice(self, file: IncomingFile, text: str) -> None:
        self.notices.setdefault(text, []).append(file.name)
