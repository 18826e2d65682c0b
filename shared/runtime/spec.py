"""
The inputs of a job: the job spec, and the arguments of the run.

lib/config/spec writes the spec, with every name and default filled in. Paths are relative to the warehouse.
`npm run task schemas` generates the TypeScript types for lib/config/spec from this module.
"""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, NotRequired, TypedDict, cast

from medallion_lake.history.grain import TIMESTAMP, last_moment_of
from runtime.secrets import read_secret_from_environment

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

Action = Literal["load", "check", "restore", "maintain", "backfill", "import", "accept"]
Backslashes = Literal["escapes", "nulls", "text"]
REPEAT_SEPARATOR = "#"


class Expectation(TypedDict):
    """Exactly one of `condition`, `unique` and `min_rows` is set."""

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


class ExcludedColumn(TypedDict):
    name: str
    must_match: bool
    """Whether this table must have the column. Otherwise, one of the dataset's other tables may have it."""
    is_listed: bool
    """Whether database.columns lists the column for any table of a many-table dataset."""


class TableSpec(NamedPath):
    crawler: str | None
    """If this is None, the job keeps the columns in the catalog up to date."""
    quarantine: NamedPath | None
    """This is None if no row can be rejected."""
    expectations: list[Expectation]
    files: list[str]
    """Patterns for the files that feed the table. If the list is empty, the table reads the source's only file."""
    optional: bool
    columns: list[ColumnSpec]
    """If the list is empty, the table gets every column of its files."""
    column_descriptions: dict[str, str]
    """The keys are lower-case column names. In a dataset with several tables, a key may belong to another table."""
    is_registered_by_job: NotRequired[bool]
    """Whether the job also creates the catalog entries of the table and its quarantine, instead of the stack."""
    excluded_columns: NotRequired[list[ExcludedColumn]]


class UserCode(TypedDict):
    language: Literal["sql", "python"]
    file: str
    text: str
    modules: dict[str, str]
    """The files that the code may import, in Base64, keyed by their paths in the project's python/ folder."""


class ReadingSpec(TypedDict):
    """The options for reading files. An option that is None is detected from the file."""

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
    """These apply to the columns of a table that has no column_schema."""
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
    """The schema that schema_file declares, in the format of runtime.sources.kafka.message_schema."""


class IncomingSpec(TypedDict):
    pattern: str
    max_files_per_trigger: int
    lines: bool
    """Whether to add the column `_file_line`, because a downstream dataset needs the order of the rows."""


class DatabaseSpec(TypedDict):
    """Exactly one of `table` and `query` is set."""

    url: str
    user: str | None
    password_secret: str | None
    table: str | None
    query: str | None
    max_connections: int
    columns: dict[str, str]
    """The types that `lake add` recorded, keyed by column name in the database. The mapping may be empty."""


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
    max_unchanged_days: NotRequired[int]


class ParentSpec(TypedDict):
    id: str
    results_path: str


class InputSpec(TypedDict):
    dataset: str
    view: str
    path: str
    history: bool
    whole_history: bool
    """Whether the transform may read the input's `_history` view, or an audit column that depends on earlier dates."""
    gained: bool
    """Whether to read only the rows that were added to the input since the last load."""
    series_path: str
    parent: NotRequired[ParentSpec]
    """The many-table dataset that the input is a member of."""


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
    """The change feed that the rows come from. The feed's columns supply the settings that config leaves out."""
    max_days_ahead: int | None
    """A change that is dated more than this many days after today goes to quarantine."""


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
    may_stay_empty: NotRequired[bool]
    """Most databases have a table without rows, and a table that is gone fails before it gets here."""


class StreamSpec(TypedDict):
    mode: Literal["stream"]
    partition_columns: list[str]
    key_columns: list[str]
    strict_schema: bool
    deletion_vectors: NotRequired[bool]
    """Only a gold dataset has this key."""


class MaintenanceSpec(TypedDict):
    vacuum_every_days: int
    retain_hours: float
    optimize_every_days: int
    max_files_per_partition: int
    compact_every_batches: int


class DynamoSpec(TypedDict):
    table: str
    key: dict[str, list[str]]
    """Maps the partition key, and the sort key if there is one, to the columns that form the key."""


class JobSpec(TypedDict):
    id: str
    product_version: str
    """No load is reused across versions of medallion-lake."""
    config_file: str
    description: str | None
    results_path: str
    series_path: str
    database: str
    tables: list[TableSpec]
    reads: Literal["files", "database", "incoming_files", "kafka", "tables", "batches"]
    grain: Literal["day", "timestamp"]
    """The grain of the dataset's loads. Datasets upstream of a history at timestamp grain also have that grain."""
    keeps_dates: bool
    """Whether every date counts and not only the latest, because the dataset is or feeds a history or an upsert."""
    source: SourceSpec | None
    inputs: list[InputSpec]
    transform: UserCode | None
    env: str
    vars: dict[str, Any]
    warnings: list[str]
    """Warnings about the dataset's code. Every load repeats them."""
    write: OverwriteSpec | MergeSpec | HistorySpec | StreamSpec
    maintenance: MaintenanceSpec
    dynamodb: DynamoSpec | None
    declared_pii_columns: list[str]
    pii_columns: list[str]
    """The PII columns of this dataset and of the datasets that are connected to it, in lower case."""
    masked_columns: list[str]
    """`pii_columns`, plus the columns that may contain copies of their values."""


class ManyTableSpec(TypedDict):
    """The job of a many-table dataset. Each table is a member, which has the spec of a one-table dataset."""

    id: str
    results_path: str
    series_path: str
    members: list[JobSpec]
    """The members to run, which may be fewer than `member_count`."""
    member_count: int
    pii_columns: list[str]
    exclude_columns: list[str]
    """The entries that name no table. Like each of `pii_columns`, such an entry must be a column of some table."""
    max_unchanged_days: int | None
    database_tables: dict[str, list[str]]
    """For every member: its table's name in the database, and the columns that the config lists for it."""
    ignored_tables: list[str]


class Selection(TypedDict):
    """The CLI's options for the datasets of one job on AWS, which are too large for a job's arguments."""

    datasets: list[str]
    forced: list[str]
    sources: dict[str, str]


class SnapshotSpec(TypedDict):
    date: str
    files: dict[str, str]


class CaseSpec(TypedDict):
    """A test case of `lake test`. Paths are relative to `folder`."""

    dataset: str
    name: str
    folder: str
    files: dict[str, str]
    """The undated files, keyed by input. For a bronze dataset they are the source's files, keyed by name."""
    snapshots: list[SnapshotSpec]
    """There is at least one snapshot, and they are in date order."""
    expected: dict[str, str]
    """The files of expected rows, keyed by table."""
    vars: dict[str, Any]
    types: dict[str, dict[str, str]]
    error: str | None
    update: bool


class ArchiveSnapshotSpec(TypedDict):
    """One snapshot of an archive: either a URL to fetch in place of `source_url`, or file URLs keyed by name."""

    url: str | None
    files: dict[str, str]


class BackfillSpec(TypedDict):
    """
    One dataset's plan in a backfill, a rebuild or a repair. A rebuild may need several snapshots of one date, so its
    dates may end in a repeat number. See `numbered_date`.
    """

    dates: list[str]
    """The dates to load. Silver and gold load only the dates for which an input has changed."""
    replayed: list[str]
    """The dates that were loaded earlier and whose snapshots are needed again."""
    given: dict[str, ArchiveSnapshotSpec]
    """The snapshots that the user supplied, keyed by date. Bronze reads the other dates from raw."""
    series: list[str]
    """The datasets that take part."""
    rebuild: bool
    repair: NotRequired[bool]
    requested: NotRequired[list[str]]
    """The dates that the user asked to load, and that the load left to the repair."""
    code: NotRequired[str]
    """The hash of the code that a repair was planned for. On AWS, the deployed job may have other code."""
    replaces_upsert: NotRequired[bool]
    """Whether a repair applies all dates of an upsert to an empty table."""
    return_to_latest: NotRequired[bool]
    """Whether a repair first returns the table to its latest snapshot, which a late load has overwritten."""
    first: str
    """The date or time from which a rebuild replaces the history. It is empty if there is no such limit."""
    changes_only: bool
    """Whether a rebuild from changes drops the versions that came from snapshots or from an import."""
    skip_failed: bool
    warehouse: str | None
    """In a dry run, this is the real warehouse."""
    basis: dict[str, int]
    """Maps the path of each table that the plan is based on to the `loaded_at` of the load that was in effect."""
    reads: dict[str, dict[str, str]]
    """For each date of a rebuild, the snapshot to read from the series of each input dataset."""
    raw: dict[str, str]
    """For each date of a bronze dataset in a rebuild, the source file to read."""
    warnings: list[str]


class ImportSpec(TypedDict):
    """The plan of `lake import`, which describes another tool's history table."""

    tool: Literal["dbt", "sqlmesh", "dlt"]
    source: str
    columns: dict[str, str]
    """Maps the default names of the tool's metadata columns to their names in this table."""
    start: str | None
    """The real start of the versions that the tool dates 1970-01-01."""
    repair: bool
    backslashes: Backslashes | None
    """The meaning of a backslash in a CSV export. If this is None, the meaning is detected."""
    reading: ReadingSpec
    upstream: list[JobSpec]
    """The specs of the upstream datasets, which determine the column types of the next load."""


class AcceptSpec(TypedDict):
    """The plan of `lake status --accept`."""

    dates: dict[str, list[str]]
    """For each stale date, hashes of the sources that the date should have been computed from."""


def _ignore_columns(_: list[str]) -> None:
    pass


def _no_spark() -> "SparkSession":
    raise AssertionError("A job that is given no Spark session needs Run.start_spark")


@dataclass(frozen=True)
class Run:
    """The arguments for one dataset's job in one run."""

    warehouse: str
    run_id: str
    run_date: dt.date
    source: str | None = None
    """A URL or path to read in place of the spec's URL."""
    sample: bool = False
    force: bool = False
    dry_run: bool = False
    """In a dry run, a load writes to a temporary copy of the warehouse. Other actions write nothing."""
    action: Action = "load"
    to: dict[str, Any] = field(default_factory=dict)
    """A restore's `version`, `timestamp` or number of `loads`. By default it undoes the last load or restore."""
    sync: bool = False
    """Whether DynamoDB is available to write to."""
    progress: Callable[[str], None] = print
    secret: Callable[[str, str], str] = read_secret_from_environment
    """Returns a secret's value, given the secret's name and its environment variable."""
    warnings: list[str] = field(default_factory=list)
    backfill: BackfillSpec | None = None
    importing: ImportSpec | None = None
    moment: str | None = None
    """The time within `run_date`. It is None for a job at day grain."""
    no_reuse: bool = False
    full_refresh: bool = False
    """Whether an incremental table is recomputed from its whole stream."""
    repair_follows: bool = False
    """Whether the CLI runs a repair after this load. A date that is out of order is then left to the repair."""
    accepting: AcceptSpec | None = None
    start_spark: Callable[[], "SparkSession"] = _no_spark
    """A job that is given no Spark session calls this when it needs one. Every call returns the same session."""
    dumped_files: Callable[[Callable[[str], None]], list[str]] | None = None
    """`TableDump.files`, if the table was read in one snapshot with the other tables of a many-table dataset."""
    on_columns: Callable[[list[str]], None] = _ignore_columns
    """A load calls this with the columns of each snapshot or batch, before any of them is excluded."""

    @property
    def load_date(self) -> str:
        """The date or time under which the load is recorded."""
        return self.moment or self.run_date.isoformat()

    @property
    def read_as_of(self) -> str:
        """The time as of which the run reads its inputs."""
        return self.moment or last_moment_of(self.run_date)

    def for_date(self, date: str) -> "Run":
        """Returns a copy of this run for another day or time, at the same grain."""
        return replace(
            self, run_date=dt.date.fromisoformat(date[:10]), moment=without_repeat_number(date) if self.moment else None
        )

    def locate(self, path: str) -> str:
        return f"{self.warehouse.rstrip('/')}/{path}"


def members_of(spec: JobSpec | ManyTableSpec) -> list[JobSpec]:
    """Returns the specs of the datasets that a job runs."""
    return cast(ManyTableSpec, spec)["members"] if "members" in spec else [spec]


def is_bronze(spec: JobSpec) -> bool:
    """Only a bronze dataset has a source. Silver and gold datasets have inputs."""
    return bool(spec["source"])


def needs_redaction(spec: JobSpec) -> bool:
    """Returns whether the job handles values that must stay out of its messages and logs."""
    return bool(spec["masked_columns"])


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
    """Returns the name of one of several snapshots of a date. The names sort by date and then by repeat number."""
    return f"{date}{REPEAT_SEPARATOR}{repeat:06}" if repeat else date


def without_repeat_number(date: str) -> str:
    return date.partition(REPEAT_SEPARATOR)[0]


def run_times(date: str, now: str) -> dict[str, Any]:
    """Returns `run_date` and `moment` for the requested day or time. A run for today uses its start time, `now`."""
    moment = TIMESTAMP.truncate(now if date == now[:10] else date)
    return {"run_date": dt.date.fromisoformat(moment[:10]), "moment": moment}
