"""A dataset as the planners of a backfill and a rebuild see it: its load log, its raw files and its inputs."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from local.operate.stored_json import Json, record_of
from local.query.connection import Connection, list_files, read_texts
from local.query.delta_log import DeltaLog
from medallion_lake.dates import date_as_of, times_within
from medallion_lake.history.grain import GRAINS
from medallion_lake.history.kinds import HistoryKind, kind_of
from medallion_lake.tables.load_log_entries import Entry, entries_in_effect, standing_loads
from runtime.files.raw_reader import MANIFEST, folder_of, parsed_manifest, place_of


class RawFault(NamedTuple):
    """Why raw cannot give a load's files."""

    damaged_manifest: str | None
    """Without one, the files are gone."""

    def words(self, dataset: str, date: str) -> str:
        if self.damaged_manifest:
            return f"{self.damaged_manifest}, the manifest of {dataset} for {date}, is damaged"
        return f"the raw files of {dataset} for {date} are gone"


@dataclass(eq=False)
class Dataset:
    """The planners fill in `dates`, `replayed`, `reads`, `raw` and `warnings`, which are as in `BackfillSpec`."""

    connection: Connection
    warehouse: str
    spec: Json
    inputs: list["Dataset"]
    dates: set[str] = field(default_factory=set)
    replayed: set[str] = field(default_factory=set)
    reads: dict[str, dict[str, str]] = field(default_factory=dict)
    raw: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.id, self.path, self.mode = self.spec["id"], self.spec["tables"][0]["path"], self.spec["write"]["mode"]
        log = DeltaLog(self.connection, f"{self.warehouse}/{self.path}")
        self._exists, self._record = log.latest >= 0, record_of(self.connection, f"{self.warehouse}/{self.path}", log)
        self.held = self._record.last and self._record.last.run_date
        """The date of its last load."""
        self.grain, self.takes_changes = GRAINS[self.spec["grain"]], bool(self.spec["write"].get("changes"))
        self.loaded = [] if self.mode == "stream" else self._record.dates()
        self.is_replayable = self.mode not in ("history", "stream")
        self.raw_sources: list[Dataset] = [self] if self.is_replayable and self.spec["source"] else []
        """The bronze datasets whose raw files it is made from again."""
        self.live_sources: list[Dataset] = []
        """The histories and streams that it, or a table on the way from raw, reads as they are."""
        for each in self.inputs:
            raw, live = (each.raw_sources, each.live_sources) if each.is_replayable else ([], [each])
            self.raw_sources += [it for it in raw if it not in self.raw_sources]
            self.live_sources += [it for it in live if it not in self.live_sources]

    @cached_property
    def entries(self) -> list[Entry]:
        """Its load log, newest first. One that is out of date counts as lost."""
        return list(self._record.entries) if self._record.last else []

    @cached_property
    def kind(self) -> HistoryKind:
        return kind_of(self._exists, self._record.last, self.entries)

    @cached_property
    def standing(self) -> dict[str, Entry]:
        """The load that gave each date its snapshot."""
        return {load.run_date: load for load in standing_loads(self.entries, self.loaded)}

    @cached_property
    def imported(self) -> set[str]:
        """The dates that another tool's table gave, which no snapshot of ours stands for."""
        has_import = self.mode == "history" and any(it.operation == "import" for it in entries_in_effect(self.entries))
        return set(self.loaded) - self.standing.keys() if has_import else set()

    def timeline(self) -> list[str]:
        """Returns its dates as the plan will leave them."""
        replaced = times_within(self.loaded, self.dates) if self.spec["grain"] == "day" else set()
        return sorted({*self.loaded, *self.dates} - replaced)

    @cached_property
    def _raw_files(self) -> set[str]:
        return set(list_files(self.connection, f"{self.warehouse}/{self.spec['source']['raw_path']}", "**"))

    def raw_faults(self, source_files: set[str]) -> dict[str, RawFault]:
        """Returns those of its source files that raw no longer has whole."""
        raw = f"{self.warehouse}/{self.spec['source']['raw_path']}"
        folders = {file: folder_of(file).rpartition("/")[2] for file in source_files}
        names = sorted({f"{folder}/{MANIFEST}" for folder in folders.values()} & self._raw_files)
        manifests = dict(zip(names, map(parsed_manifest, read_texts(self.connection, raw, names)), strict=True))
        faults = {}
        for file, folder in folders.items():
            manifest = manifests.get(f"{folder}/{MANIFEST}")
            if manifest == []:
                faults[file] = RawFault(f"{raw}/{folder}/{MANIFEST}")
            elif not manifest or any(place_of(f"/{folder}", it)[1:] not in self._raw_files for it in manifest):
                faults[file] = RawFault(None)
        return faults

    def why_not_at(self, moment: str) -> str | None:
        """For a history or a stream: returns why it cannot show the moment, or None if it can."""
        if self.mode == "stream":
            return (
                None if self.held and self.held <= moment else f"{self.id} is a stream, which cannot show {moment[:10]}"
            )
        if date_as_of(self.loaded, moment) or (self.takes_changes and self.loaded):
            return None
        return f"{self.id} has no snapshot for {self.grain.of(moment)}"

    def part(self) -> Json:
        """A history or a stream is read as it is at the time, so the plan does not depend on such an input."""
        basis = [self, *(each for each in self.inputs if each.is_replayable)]
        return {
            "dates": sorted(self.dates),
            "replayed": sorted(self.replayed),
            "reads": self.reads,
            "raw": self.raw,
            "warnings": self.warnings,
            "basis": {each.path: each._record.last.loaded_at if each._record.last else 0 for each in basis},
        }


def open_datasets(connection: Connection, warehouse: str, specs: list[Json]) -> dict[str, Dataset]:
    """`specs` must be in running order."""
    found: dict[str, Dataset] = {}
    for spec in specs:
        # What a fetch.py made of its inputs is in raw.
        inputs = [] if spec["source"] else [found[it["dataset"]] for it in spec["inputs"]]
        found[spec["id"]] = Dataset(connection, warehouse, spec, inputs)
    return found


def parts_of(datasets: dict[str, Dataset]) -> Json:
    return {name: each.part() for name, each in datasets.items() if each.dates or each.replayed}
