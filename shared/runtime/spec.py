"""
What a job is told: the job spec, and the run's own arguments.

lib/config/spec writes the spec, with every name and default filled in, and with paths that start at the warehouse.
`npm run task schemas` writes these types for it.
"""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NotRequired, TypedDict

from medallion_lake.history.grain import TIMESTAMP, end_of
from runtime.secrets import from_environment

Action = Literal["load", "check", "restore", "maintain", "backfill", "import"]
Backslashes = Literal["escapes", "nulls", "text"]
REPEAT_SEPARATOR = "#"


class Expectation(TypedDict):
    """It has one of `condition`, `unique` and `min_rows`."""

    name: str
    condition: str | None
    unique: list[str] | None
    min_rows: int | None
    on_violation: Literal["warn", "drop", "fail"]


class ColumnSpec(TypedDict):
    headers: list[str]
    name: str
    type: str
    format: str | None
    optional: bool
    from_file_name: str | None
    position: list[int] | None
    decimal_mark: str | None
    null_values: list[str]


class NamedPath(TypedDict):
    name: str
    path: str


class TableSpec(NamedPath):
    crawler: str | None
    """None where its stack declares it, and the job keeps its columns true."""
    quarantine: NamedPath | None
    """None where no row can be rejected."""
    expectations: list[Expectation]
    files: list[str]
    """The patterns of those that feed it. Without any, the source's only file."""
    optional: bool
    columns: list[ColumnSpec]
    """Without any, all that its files have."""
    column_descriptions: dict[str, str]
    """By name in lower case. Among several tables, a name may be that of another's column."""


class UserCode(TypedDict):
    language: Literal["sql", "python"]
    file: str
    text: str
    modules: dict[str, str]
    """The files of the project's python/ that it may import, by their paths there, in Base64."""


class ReadingSpec(TypedDict):
    """None stands for a setting that is to be detected."""

    format: str | None
    encoding: str | None
    delimiter: str | None
    quoting: bool | None
    escape: str | None
    header: bool
    skip_lines: int | None
    skip_rows_after_header: int | None
    skip_last_rows: int | None
    short_rows: bool
    records_key: str | None
    fields_key: str | None
    sheet: str | int | None
    null_values: list[str]
    """For the columns of a table that has no column_schema."""
    max_unpacked_bytes: int
    max_unpacked_ratio: int | None


class ScramSpec(TypedDict):
    mechanism: str
    username: str
    password_secret: str


class ClientCertificateSpec(TypedDict):
    secret: str
    password_secret: str | None


class KafkaSpec(TypedDict):
    bootstrap_servers: str
    topic: str
    max_messages_per_batch: int
    security_protocol: str
    ca_certificates: str | None
    client_certificate: ClientCertificateSpec | None
    scram: ScramSpec | None
    msk_iam: bool
    group_prefix: str
    shape: dict[str, Any]
    """What schema_file declares, in the form of runtime.sources.kafka.message_schema."""


class IncomingSpec(TypedDict):
    pattern: str
    max_files_per_trigger: int
    lines: bool
    """Whether rows get `_file_line`, for a reader that must know their order."""


class DatabaseSpec(TypedDict):
    """It has one of `table` and `query`."""

    url: str
    user: str | None
    password_secret: str | None
    table: str | None
    query: str | None
    max_connections: int
    columns: dict[str, str]
    """The types that `lake add` recorded, by the columns' names in the database. It may be empty."""


class SourceSpec(TypedDict):
    url: str
    kafka: KafkaSpec | None
    incoming: IncomingSpec | None
    database: DatabaseSpec | None
    change_format: Literal["debezium", "dms"] | None
    change_time_column: str | None
    raw_path: str
    headers: dict[str, str]
    secrets: dict[str, str]
    first_page_only: bool
    """Whether a download that points to a next page is accepted as the whole snapshot."""
    fetch: UserCode | None
    requests_per_second: float
    reading: ReadingSpec
    max_unreadable_percent: float
    max_unparsable_percent: float


class InputSpec(TypedDict):
    dataset: str
    view: str
    path: str
    history: bool
    whole_history: bool
    """Whether the transform may read its `_history`."""
    gained: bool
    """Whether only the rows that it has gained since the last load are read."""
    series_path: str


class OverwriteSpec(TypedDict):
    mode: Literal["overwrite"]


class MergeSpec(TypedDict):
    mode: Literal["merge"]
    deletion_vectors: bool


class ChangesSpec(TypedDict):
    time: str | None
    order: list[str]
    deleted_when: str | None
    feed: Literal["debezium", "dms"] | None
    """The change feed that the rows come from, whose columns then say what config does not."""
    max_days_ahead: int | None
    """A change that is dated more days after today goes to quarantine."""


class HistorySpec(TypedDict):
    mode: Literal["history"]
    deletion_vectors: bool
    business_key: list[str]
    business_columns: list[str] | None
    untracked_columns: list[str]
    renamed_columns: dict[str, str]
    max_changed_percent: float | None
    max_removed_percent: float
    max_removed_keys: int
    changes: ChangesSpec | None


class StreamSpec(TypedDict):
    mode: Literal["stream"]
    partition_columns: list[str]
    key_columns: list[str]
    strict_schema: bool
    deletion_vectors: NotRequired[bool]
    """In gold."""


class MaintenanceSpec(TypedDict):
    vacuum_every_days: int
    retain_hours: float
    optimize_every_days: int
    max_files_per_partition: int
    compact_every_batches: int


class DynamoSpec(TypedDict):
    table: str
    key: dict[str, list[str]]
    """The partition key and any sort key, each with the columns that it is made of."""


class JobSpec(TypedDict):
    id: str
    config_file: str
    description: str | None
    results_path: str
    series_path: str
    database: str
    tables: list[TableSpec]
    reads: Literal["files", "database", "incoming_files", "kafka", "tables", "batches"]
    grain: Literal["day", "timestamp"]
    """That of its loads. A table that a history at timestamp grain is made from has it too."""
    source: SourceSpec | None
    inputs: list[InputSpec]
    transform: UserCode | None
    env: str
    vars: dict[str, Any]
    warnings: list[str]
    """DateErrorScope its code, for each load to repeat."""
    write: OverwriteSpec | MergeSpec | HistorySpec | StreamSpec
    maintenance: MaintenanceSpec
    dynamodb: DynamoSpec | None
    declared_pii_columns: list[str]
    pii_columns: list[str]
    """Its own and those of the datasets that it is connected to, in lower case."""
    masked_columns: list[str]
    """Those, and the columns that may repeat their values."""


class SnapshotSpec(TypedDict):
    date: str
    files: dict[str, str]


class CaseSpec(TypedDict):
    """A case of `lake test`. Its paths start at its folder."""

    dataset: str
    name: str
    folder: str
    files: dict[str, str]
    """Those of no date, by the input that each is for. In bronze they are the source's files, by name."""
    snapshots: list[SnapshotSpec]
    """At least one, in date order."""
    expected: dict[str, str]
    """By table."""
    vars: dict[str, Any]
    types: dict[str, dict[str, str]]
    error: str | None
    update: bool


class GivenSpec(TypedDict):
    """A snapshot of an archive: an address that is fetched as `source_url` would be, or else files' by their names."""

    url: str | None
    files: dict[str, str]


class BackfillSpec(TypedDict):
    """
    A dataset's part in a backfill or a rebuild. A rebuild may need several snapshots of one date, so there a date may
    be followed by the number of the repeat, as `numbered_date` writes it.
    """

    dates: list[str]
    """Those that its tables are to take. Past bronze, only the ones for which an input has changed."""
    replayed: list[str]
    """Those that were loaded before, and whose snapshots are needed again."""
    given: dict[str, GivenSpec]
    """By date. Bronze finds the others in raw."""
    series: list[str]
    """The datasets that take part."""
    rebuild: bool
    first: str
    """The moment from which a rebuild replaces the history, or empty."""
    changes_only: bool
    """Whether a rebuild from changes drops what snapshots or an import gave."""
    skip_failed: bool
    warehouse: str | None
    """In a dry run, the real one."""
    basis: dict[str, int]
    """By path, each table that the plan was made from, with the `loaded_at` of its load in effect."""
    reads: dict[str, dict[str, str]]
    """In a rebuild: for each of its dates, the snapshot to take from the series of each input dataset."""
    raw: dict[str, str]
    """In a rebuild: for each of bronze's dates, the source file to read."""
    warnings: list[str]


class ImportSpec(TypedDict):
    """Another tool's table, for `lake import`."""

    tool: Literal["dbt", "sqlmesh", "dlt"]
    source: str
    columns: dict[str, str]
    """The names that the tool's own columns have in it, by their usual ones."""
    start: str | None
    """When the versions began that it dates 1970-01-01."""
    repair: bool
    backslashes: Backslashes | None
    """What a backslash means in a CSV export. None leaves it to detection."""
    reading: ReadingSpec
    upstream: list[JobSpec]
    """They tell the types that the next load will bring."""


@dataclass(frozen=True)
class Run:
    """One dataset's part in one run."""

    warehouse: str
    run_id: str
    run_date: dt.date
    source: str | None = None
    """Read this in place of the spec's URL."""
    sample: bool = False
    force: bool = False
    dry_run: bool = False
    """In a load, the warehouse is a throw-away copy. Other actions write nothing."""
    action: Action = "load"
    to: dict[str, Any] = field(default_factory=dict)
    """A restore's `version`, `timestamp` or number of `loads`. With none, it undoes the last load or restore."""
    sync: bool = False
    """Whether there is a DynamoDB to write to."""
    progress: Callable[[str], None] = print
    secret: Callable[[str, str], str] = from_environment
    """A secret's value, given its name and its environment variable."""
    warnings: list[str] = field(default_factory=list)
    backfill: BackfillSpec | None = None
    importing: ImportSpec | None = None
    moment: str | None = None
    """The time within `run_date`. A job at day grain has none."""

    @property
    def at(self) -> str:
        """What a load is entered under."""
        return self.moment or self.run_date.isoformat()

    @property
    def until(self) -> str:
        """The moment as of which it reads."""
        return self.moment or end_of(self.run_date)

    def on(self, date: str) -> "Run":
        """For another day or time, of the same grain."""
        return replace(
            self, run_date=dt.date.fromisoformat(date[:10]), moment=self.moment and without_repeat_number(date)
        )

    def locate(self, path: str) -> str:
        return f"{self.warehouse.rstrip('/')}/{path}"


def is_bronze(spec: JobSpec) -> bool:
    """Only a bronze dataset has a source. Silver and gold datasets have inputs."""
    return bool(spec["source"])


def source_spec(spec: JobSpec) -> SourceSpec:
    """Returns the source of a dataset that the caller knows to be bronze."""
    assert spec["source"], f"{spec['id']} is not a bronze dataset"
    return spec["source"]


def history_spec(spec: JobSpec) -> HistorySpec | None:
    """Returns the write settings of a history, or None for any other dataset."""
    write = spec["write"]
    return write if write["mode"] == "history" else None


def stream_spec(spec: JobSpec) -> StreamSpec | None:
    """Returns the write settings of a dataset that appends or upserts batches, or None for any other dataset."""
    write = spec["write"]
    return write if write["mode"] == "stream" else None


def numbered_date(date: str, repeat: int) -> str:
    """Returns the name of a date's further snapshot. The names sort by date, and then by repeat."""
    return f"{date}{REPEAT_SEPARATOR}{repeat:06}" if repeat else date


def without_repeat_number(date: str) -> str:
    return date.partition(REPEAT_SEPARATOR)[0]


def run_times(date: str, now: str) -> dict[str, Any]:
    """A run's `run_date` and `moment`, from the day or time that it was given and from when it began."""
    moment = TIMESTAMP.of(now if date == now[:10] else date)
    return {"run_date": dt.date.fromisoformat(moment[:10]), "moment": moment}
