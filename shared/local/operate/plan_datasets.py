"""Describes a dataset for the backfill, rebuild and repair planners: its load log, its raw files and its inputs."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, cast

from local.operate.stored_json import Json, read_accepted_dates, read_load_log
from local.query.delta_log import DeltaLog
from local.query.duckdb_connection import Connection, list_files, read_texts
from medallion_lake.dates import date_as_of, times_within
from medallion_lake.history.grain import GRAINS
from medallion_lake.history.kinds import HistoryKind, kind_of
from medallion_lake.tables.load_log_entries import Entry, entries_in_effect, find_last_write, loads_in_effect
from runtime.files.raw_reader import MANIFEST, parse_manifest, raw_file_url, raw_folder_of
from runtime.fingerprints.code import hash_code
from runtime.fingerprints.table_loads import TableLoads
from runtime.spec import JobSpec


class RawProblem(NamedTuple):
    """The reason that a load's files cannot be read from raw."""

    damaged_manifest: str | None
    """The path of the damaged manifest, or None if the files are missing."""

    def describe(self, dataset: str, date: str) -> str:
        if self.damaged_manifest:
            return f"{self.damaged_manifest}, the manifest of {dataset} for {date}, is damaged"
        return f"the raw files of {dataset} for {date} are gone"


@dataclass(eq=False)
class PlanDataset:
    """
    A dataset in a plan. The planners fill in `dates`, `replayed`, `reads`, `raw` and `warnings` (see `BackfillSpec`).
    """

    connection: Connection
    warehouse: str
    spec: Json
    inputs: list["PlanDataset"]
    dates: set[str] = field(default_factory=set)
    replayed: set[str] = field(default_factory=set)
    reads: dict[str, dict[str, str]] = field(default_factory=dict)
    raw: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    returns_to_latest: bool = False

    def __post_init__(self) -> None:
        self.id = self.spec["id"]
        self.path = self.spec["tables"][0]["path"]
        self.mode = self.spec["write"]["mode"]
        log = DeltaLog(self.connection, f"{self.warehouse}/{self.path}")
        self._exists = log.latest >= 0
        self._load_log = read_load_log(self.connection, f"{self.warehouse}/{self.path}", log)
        self.last_load_date = self._load_log.last.run_date if self._load_log.last else None
        """The date of the table's last load."""
        self.grain = GRAINS[self.spec["grain"]]
        self.takes_changes = bool(self.spec["write"].get("changes"))
        self.loaded_dates = [] if self.mode == "stream" else self._load_log.dates()
        self.is_replayable = self.mode not in ("history", "stream")
        self.is_plain = self.is_replayable and not self.spec["source"]
        """Whether this is a silver or gold table that holds one snapshot."""
        self.reads_stream = any(source["gained"] for source in self.spec["inputs"])
        self.is_stream = self.mode == "stream" and bool(self.spec["source"] or self.reads_stream)
        """Whether the table's loads are batches. An upsert of partial files has the same mode, but loads dates."""
        self.upstream: dict[str, PlanDataset] = {}
        """Every dataset upstream, by id."""
        self.raw_sources: list[PlanDataset] = [self] if self.is_replayable and self.spec["source"] else []
        """The bronze datasets from whose raw files this dataset is replayed."""
        self.live_sources: list[PlanDataset] = []
        """The upstream histories and streams, which are read in their current state rather than replayed."""
        for upstream in self.inputs:
            self.upstream |= {upstream.id: upstream, **upstream.upstream}
            raw = upstream.raw_sources if upstream.is_replayable else []
            live = upstream.live_sources if upstream.is_replayable else [upstream]
            self.raw_sources += [source for source in raw if source not in self.raw_sources]
            self.live_sources += [source for source in live if source not in self.live_sources]

    @cached_property
    def entries(self) -> list[Entry]:
        """The load log's entries, newest first. An out-of-date load log is treated as lost."""
        return list(self._load_log.entries) if self._load_log.last else []

    @cached_property
    def loads(self) -> TableLoads:
        # A stream has an entry for each batch, and its readers need none of them.
        has_batches = self.is_stream and all(source["gained"] for source in self.spec["inputs"])
        if has_batches and self._load_log.last:
            return TableLoads(list, [self._load_log.last.run_date])
        return TableLoads(lambda: self.entries, self._load_log.dates())

    @cached_property
    def code(self) -> str:
        return hash_code(cast(JobSpec, self.spec))

    @cached_property
    def accepted(self) -> dict[str, list[str]]:
        """The hashes that `lake status --accept` has stored, by date."""
        return read_accepted_dates(self.connection, f"{self.warehouse}/{self.path}")

    @cached_property
    def kind(self) -> HistoryKind:
        return kind_of(self._exists, self._load_log.last, self.entries)

    @cached_property
    def loads_by_date(self) -> dict[str, Entry]:
        """The load that is in effect for each date."""
        return {load.run_date: load for load in loads_in_effect(self.entries, self.loaded_dates)}

    @cached_property
    def imported_dates(self) -> set[str]:
        """The dates that were imported from another tool's table, and have no loaded snapshot."""
        has_import = self.mode == "history" and any(
            entry.operation == "import" for entry in entries_in_effect(self.entries)
        )
        return set(self.loaded_dates) - self.loads_by_date.keys() if has_import else set()

    def timeline(self) -> list[str]:
        """Returns the dates that the dataset will have once the plan has run."""
        replaced = times_within(self.loaded_dates, self.dates) if self.spec["grain"] == "day" else set()
        return sorted({*self.loaded_dates, *self.dates} - replaced)

    @property
    def holds_older_snapshot(self) -> bool:
        return self.mode == "overwrite" and bool(self.loaded_dates) and self.last_load_date != self.loaded_dates[-1]

    def held_date(self) -> str | None:
        """Returns the date of the snapshot that a table without history will hold once the plan has run."""
        held = self.loaded_dates[-1] if self.returns_to_latest else self.last_load_date
        return max([held or "", *self.dates]) or None

    def can_return_to_latest(self) -> bool:
        """Returns whether every table still has the Delta version that held its latest snapshot."""
        for table in self.spec["tables"]:
            location = f"{self.warehouse}/{table['path']}"
            log = DeltaLog(self.connection, location)
            load = find_last_write(read_load_log(self.connection, location, log).entries, self.loaded_dates[-1])
            if not load or load.version < log.oldest:
                return False
            if not log.files(load.version).keys() <= set(list_files(self.connection, location, "*.parquet")):
                return False
        return True

    def can_rebuild(self, date: str) -> bool:
        """Returns whether `lake rebuild --from` computes the date again."""
        return self.mode == "history" and not self.takes_changes and date in self.loaded_dates

    def reload_commands(self, date: str, causes: Iterable[str] = ()) -> list[str]:
        """Returns the commands that load the date with the current code. `causes` are the sources that have changed."""
        if self.can_rebuild(date):
            has_new_files = any(name.startswith("bronze/") for name in causes)
            return [f"lake rebuild {self.id} --from {date}{' --latest-files' if has_new_files else ''}"]
        if self.spec["source"]:
            return [f"lake backfill {self.id} --raw --from {date} --to {date}"]
        if self.mode == "stream" and self.raw_sources and date < self.loads.dates[-1]:
            # An upsert has to apply its later dates again too.
            return [f"lake backfill {bronze.id} --raw --from {date}" for bronze in self.raw_sources]
        return [f"lake run {self.id} --date {date}"]

    @cached_property
    def _raw_files(self) -> set[str]:
        return set(list_files(self.connection, f"{self.warehouse}/{self.spec['source']['raw_path']}", "**"))

    def find_raw_problems(self, source_files: set[str]) -> dict[str, RawProblem]:
        """Returns the problem with each source file that is missing or incomplete in raw."""
        raw = f"{self.warehouse}/{self.spec['source']['raw_path']}"
        folders = {file: raw_folder_of(file).rpartition("/")[2] for file in source_files}
        names = sorted({f"{folder}/{MANIFEST}" for folder in folders.values()} & self._raw_files)
        manifests = dict(zip(names, map(parse_manifest, read_texts(self.connection, raw, names)), strict=True))
        problems = {}
        for file, folder in folders.items():
            manifest = manifests.get(f"{folder}/{MANIFEST}")
            if manifest == []:
                problems[file] = RawProblem(f"{raw}/{folder}/{MANIFEST}")
            elif not manifest or any(
                raw_file_url(f"/{folder}", entry)[1:] not in self._raw_files for entry in manifest
            ):
                problems[file] = RawProblem(damaged_manifest=None)
        return problems

    def why_unavailable_at(self, moment: str) -> str | None:
        """Returns why this history or stream cannot be read as of the moment, or None if it can."""
        if self.mode == "stream":
            if self.last_load_date and self.last_load_date <= moment:
                return None
            return f"{self.id} is a stream, which cannot be read as of {moment[:10]}"
        if date_as_of(self.loaded_dates, moment) or (self.takes_changes and self.loaded_dates):
            return None
        return f"{self.id} has no snapshot for {self.grain.truncate(moment)}"

    def to_json(self) -> Json:
        """
        Returns this dataset's part of the plan.

        `basis` omits inputs that are histories or streams. They are read in their current state, so the plan does not
        depend on them.
        """
        basis = [self, *(upstream for upstream in self.inputs if upstream.is_replayable)]
        return {
            "dates": sorted(self.dates),
            "replayed": sorted(self.replayed),
            "reads": self.reads,
            "raw": self.raw,
            "warnings": self.warnings,
            "basis": {
                dataset.path: dataset._load_log.last.loaded_at if dataset._load_log.last else 0 for dataset in basis
            },
        }


def open_datasets(connection: Connection, warehouse: str, specs: list[Json]) -> dict[str, PlanDataset]:
    """Returns the datasets by id. `specs` must be in run order."""
    datasets: dict[str, PlanDataset] = {}
    for spec in specs:
        # A bronze dataset's inputs are not needed, because its fetch.py saved its output in raw.
        inputs = [] if spec["source"] else [datasets[source["dataset"]] for source in spec["inputs"]]
        datasets[spec["id"]] = PlanDataset(connection, warehouse, spec, inputs)
    return datasets


def serialize_plan(datasets: dict[str, PlanDataset]) -> Json:
    return {name: dataset.to_json() for name, dataset in datasets.items() if dataset.dates or dataset.replayed}
