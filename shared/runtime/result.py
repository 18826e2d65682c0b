"""The result that a job stores under `runs/`. `npm run task schemas` generates TypeScript from these types."""

from typing import Literal, NotRequired, Required, TypedDict

from medallion_lake.history.invariants import Violation
from runtime.spec import Action

REFUSAL_PREFIX = "The repair could not load"
"""The start of the warning with which a repair reports the dates that failed."""


class ExpectationResult(TypedDict):
    name: str
    on_violation: str
    violations: int


class RestoredLoad(TypedDict):
    run_date: str
    run_id: str


class ColumnChange(TypedDict):
    old: str | None
    new: str | None


class VersionChange(TypedDict):
    """A version that a rebuild added, removed or changed. Values are shortened text, with personal data masked."""

    kind: Literal["added", "removed", "changed"]
    """A version is "changed" if its key has a version with the same start both before and after the rebuild."""
    key: dict[str, str | None]
    active_from: str
    active_to: str
    """The period after the rebuild, unless the version was removed."""
    columns: NotRequired[dict[str, ColumnChange]]
    """The columns that differ in a changed version. They may include `active_from` and `active_to`."""
    values: NotRequired[dict[str, str | None]]
    """The tracked values of an added or removed version."""
    omitted_columns: int
    """The number of columns that were left out of `columns` or `values` to limit the size."""


class TableResult(TypedDict, total=False):
    """The result for one table. Each action sets different keys."""

    name: Required[str]
    version: int
    rows: int
    # A load sets these keys.
    read: int
    quarantined: int
    rescued: int
    expectations: list[ExpectationResult]
    data_changed: bool
    schema_changed: bool
    examples: list[str]
    rewrites: list[str]
    batches: int
    reused: bool
    # A repair sets this key, to the date of the latest snapshot, if a late load had overwritten that snapshot.
    returned_to: str
    # A rebuild sets this key.
    version_changes: list[VersionChange]
    # A check sets these keys.
    faults: list[Violation]
    unreadable_features: list[str]
    flaw: str | None
    # A restore sets these keys.
    restored_version: int
    restored_load: RestoredLoad
    # Maintenance sets these keys, and also `flaw`.
    optimize: bool
    vacuum: bool
    files_before: int
    files: int


class SyncResult(TypedDict):
    table: str
    put: int
    deleted: int
    reconciled: bool


class DateResult(TypedDict, total=False):
    date: Required[str]
    status: Required[Literal["loaded", "failed", "absent"]]
    reason: str
    rows: int
    new: int
    changed: int
    expired: int
    unchanged: int


class RebuildCounts(TypedDict):
    """How many versions a rebuild kept, removed and added."""

    kept: int
    removed: int
    added: int


class ImportCounts(TypedDict):
    """Row counts of an import. `read` is the sum of the next five counts."""

    read: int
    versions: int
    deletes: int
    """Rows that only record the deletion of a key."""
    dropped: int
    """Rows that a repair left out."""
    folded: int
    """Rows that began and ended within one day, or at timestamp grain within one millisecond."""
    joined: int
    """Rows that equal the previous version of their key."""
    repaired: list[Violation]


class ResultFields(TypedDict, total=False):
    """The fields that an action, or one step of an action, adds to the job's result."""

    status: Literal["succeeded", "failed", "skipped"]
    reason: str
    rows: int | None
    tables: list[TableResult]
    # These five count the keys of a history.
    new: int
    changed: int
    expired: int
    unchanged: int
    refreshed: int
    files: int
    """The number of incoming files that have arrived."""
    lag: int
    """The number of messages that were still unread when the run ended."""
    dynamodb: SyncResult
    reused: bool
    """Whether the load only recorded its date, because the tables already had the rows."""
    is_deferred: bool
    """Whether the load was skipped because its date is out of order, which leaves the date to the repair."""
    is_repair: bool
    revised_dates: list[str]
    """The dates that the repair after this job recomputed. Only the CLI sets this key and the next."""
    stale_dates: list[str]
    """The dates that are still stale when the command ends."""
    accepted_dates: list[str]
    unchanged_since: str
    """The date since which the source has had the same content, if that is longer than max_unchanged_days."""
    alert: str
    """A problem that the state machine publishes to the alert topic, although the job did not fail."""
    dates: list[DateResult]
    """A backfill's dates. They are stored in a separate file, to keep the result small enough for Step Functions."""
    is_plan_outdated: bool
    """Whether a backfill or a rebuild was skipped because a table has changed since it was planned."""
    rebuilt: RebuildCounts
    imported: ImportCounts


class JobResult(ResultFields):
    """A job's complete result. It always has `status`, `rows` and `tables`."""

    format: int
    id: str
    action: Action
    run_id: str
    run_date: str
    sample: bool
    started_at: str
    seconds: float
    warnings: list[str]
    crawl: list[str]
    """The crawlers that need to run."""
    transient: NotRequired[str]
    is_redacted: NotRequired[bool]
    """Whether the job kept data values out of its warnings and its reason, because of pii_columns."""
    is_blocked: NotRequired[bool]
    """Whether a job on AWS skipped the dataset without trying it, for example because an input has failed."""
    members: NotRequired[dict[str, str]]
    """In the result of a many-table job, the status of each table. Each table also has a result of its own."""
    is_shortened: NotRequired[bool]
    """Whether details were left out to fit Step Functions. The complete result is then in the folder `full`."""


class CaseDifference(TypedDict):
    """How a table differs from the file that a test case expects."""

    file: str
    columns: list[str]
    missing: list[list[str | None]]
    unexpected: list[list[str | None]]


class CaseResult(TypedDict):
    """The result of one test case. `lake test` prints it, and it is not stored."""

    dataset: str
    case: str
    status: Literal["passed", "failed", "updated"]
    reason: NotRequired[str]
    differences: list[CaseDifference]
    warnings: list[str]
