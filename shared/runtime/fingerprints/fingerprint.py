"""Defines the fingerprint that the load log stores for each date. Readers without Spark import this module too."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import PurePosixPath
from typing import Any, NamedTuple
from uuid import uuid4

from medallion_lake.tables.load_log_entries import Entry
from runtime.files.raw_reader import ManifestEntry
from runtime.fingerprints.code import (
    depends_on_date,
    digest,
    hash_code,
    hash_download,
    hash_expectations,
    is_deterministic,
)
from runtime.spec import JobSpec, Run

UNKNOWN_CODE = ""
"""The code hash of a load from a release that recorded no fingerprints."""
CONFLICT_SEPARATOR = "+"


class InputState(NamedTuple):
    """What one input adds to the fingerprint of a table that reads it. The fields are those of `Fingerprint`."""

    rows: str
    settings: str
    sources: dict[str, str]
    source_dates: dict[str, str]
    upstream_code: dict[str, str]
    upstream_rows: dict[str, str]


@dataclass(frozen=True)
class Fingerprint:
    """
    What one date of one dataset was computed from. The field names are the stored JSON keys.

    A plain table holds only its latest date, so `sources` skips the plain tables upstream. It names the nearest tables
    that can be read as of any date: bronze, which has raw, and histories.
    """

    rows: str
    """A hash that stands for the resulting rows. Two loads of a table that have the same value have the same rows."""
    code: str = UNKNOWN_CODE
    expectations: str = ""
    download: str = ""
    """Only `lake plan` compares these two hashes. They cover settings that cannot change the rows of a past date."""
    settings: str = ""
    """A hash of the whole job spec, and of the job specs upstream."""
    key: str = ""
    """A hash of `settings` and the inputs' rows. A load with the same key can be reused."""
    grain: str = ""
    content: str = ""
    """For bronze, a hash of the source's files."""
    is_delivery: bool = False
    """For bronze, whether the files came from the configured source on their own date, unlike a correction."""
    sources: dict[str, str] = field(default_factory=dict)
    """What each bronze dataset, history and upsert upstream showed. The date is stale if one now shows otherwise."""
    source_dates: dict[str, str] = field(default_factory=dict)
    """The date of each source's snapshot. It shows whether a source has since lost that date."""
    upstream_code: dict[str, str] = field(default_factory=dict)
    """The `code` of each bronze and plain dataset upstream."""
    upstream_rows: dict[str, str] = field(default_factory=dict)
    """The `rows` of each bronze and plain dataset upstream."""

    @staticmethod
    def of(load: Entry) -> "Fingerprint":
        """Returns the load's fingerprint. A load that has none is identified by its time and its file."""
        if load.fingerprint:
            return Fingerprint.from_dict(load.fingerprint)
        return Fingerprint(rows=digest(load.loaded_at, load.run_date), content=digest(load.source_file))

    @staticmethod
    def from_dict(stored: Mapping[str, Any]) -> "Fingerprint":
        return Fingerprint(**{item.name: stored[item.name] for item in fields(Fingerprint) if item.name in stored})

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value}

    @property
    def content_without_names(self) -> str:
        return self.content.partition("-")[0]

    @property
    def is_complete(self) -> bool:
        """Whether `sources` has every source. It does not if a load on the way had no fingerprint."""
        codes = [self.code, *(code for text in self.upstream_code.values() for code in text.split(CONFLICT_SEPARATOR))]
        return UNKNOWN_CODE not in codes

    def as_input(self, dataset: str, date: str) -> InputState:
        """Returns what this load of a bronze or plain dataset, for that date, adds to the fingerprint of a reader."""
        is_bronze = dataset.startswith("bronze/")
        return InputState(
            rows=self.rows,
            settings=self.settings,
            sources={dataset: self.content} if is_bronze else self.sources,
            source_dates={dataset: date} if is_bronze else self.source_dates,
            upstream_code=self.upstream_code | {dataset: self.code},
            upstream_rows=self.upstream_rows | {dataset: self.rows},
        )


def fingerprint_source(spec: JobSpec, run: Run, content: str) -> Fingerprint:
    """Returns the fingerprint of a bronze load. `content` comes from `hash_content`."""
    return replace(_fingerprint(spec, run, [content], upstream_settings=[]), content=content)


def fingerprint_inputs(spec: JobSpec, run: Run, inputs: Sequence[InputState]) -> Fingerprint:
    """Returns the fingerprint of a silver or gold load. `inputs` has one state for each input of the spec."""
    rows = {source["view"]: state.rows for source, state in zip(spec["inputs"], inputs, strict=True)}
    return replace(
        _fingerprint(spec, run, rows, [state.settings for state in inputs]),
        sources=merge_hashes(state.sources for state in inputs),
        source_dates=dict(sorted(item for state in inputs for item in state.source_dates.items())),
        upstream_code=merge_hashes(state.upstream_code for state in inputs),
        upstream_rows=merge_hashes(state.upstream_rows for state in inputs),
    )


def _fingerprint(spec: JobSpec, run: Run, input_rows: object, upstream_settings: list[str]) -> Fingerprint:
    code = hash_code(spec)
    settings = digest(spec, upstream_settings)
    variation: list[str] = []
    if depends_on_date(spec):
        variation.append(run.load_date)
    if not is_deterministic(spec):
        # A backfill that is repeated writes nothing, so its dates must get the same fingerprints again.
        is_backfill = run.backfill and not (run.backfill["rebuild"] or run.backfill.get("repair"))
        variation += [run.load_date if is_backfill else uuid4().hex]
    return Fingerprint(
        rows=digest(code, input_rows, variation),
        code=code,
        expectations=hash_expectations(spec),
        download=hash_download(spec),
        settings=settings,
        key=digest(settings, input_rows, variation),
        grain=spec["grain"],
    )


def hash_content(spec: JobSpec, manifest: list[ManifestEntry]) -> str:
    """
    Returns a hash of the bytes of a source's files and a hash of their names, joined by a hyphen. The name of a single
    file counts only if the config reads the name.
    """
    files = sorted(manifest, key=lambda file: file["sha256"])
    names = [file["name"] for file in files]
    reads_names = any(
        table["files"] or any(column["from_file_name"] for column in table["columns"]) for table in spec["tables"]
    )
    if len(files) == 1 and not reads_names:
        # Extensions such as .json or .json.gz still count, because they can decide the format.
        names = [suffix.lower() for suffix in PurePosixPath(names[0]).suffixes[-2:] if suffix[1:2].isalpha()]
    return f"{digest([file['sha256'] for file in files])}-{digest(names)[:8]}"


def changed_keys(recorded: Mapping[str, str], wanted: Mapping[str, str]) -> list[str]:
    """A key that only one side has is no change: the config has changed, or a load log no longer reaches that far."""
    return [key for key, value in recorded.items() if wanted.get(key, value) != value]


def acceptance_hash(wanted_sources: Mapping[str, str], load: Entry | None) -> str:
    """This is stored for an accepted date, so that the date is accepted only until it or its sources change again."""
    return digest(wanted_sources, load and load.loaded_at)


def merge_hashes(mappings: Iterable[Mapping[str, str]]) -> dict[str, str]:
    """Merges the mappings. A key has several values if two inputs were built from different loads of one dataset."""
    values: dict[str, set[str]] = {}
    for mapping in mappings:
        for key, text in mapping.items():
            values.setdefault(key, set()).update(text.split(CONFLICT_SEPARATOR))
    return {key: CONFLICT_SEPARATOR.join(sorted(hashes)) for key, hashes in values.items()}
