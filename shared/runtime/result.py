"""What a job leaves under `runs/`. `npm run task schemas` writes these types for TypeScript too."""

from typing import Literal, NotRequired, Required, TypedDict

from medallion_lake.history.invariants import Fault
from runtime.spec import Action


class ExpectationResult(TypedDict):
    """Of an expectation."""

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
    """Each action fills its own keys."""

    name: Required[str]
    version: int
    rows: int
    # A load's.
    read: int
    quarantined: int
    rescued: int
    expectations: list[ExpectationResult]
    data_changed: bool
    schema_changed: bool
    examples: list[str]
    rewrites: list[str]
    batches: int
    # A rebuild sets this key.
    version_changes: list[VersionChange]
    # A check's.
    faults: list[Fault]
    unreadable_features: list[str]
    flaw: str | None
    # A restore's.
    restored_version: int
    restored_load: RestoredLoad
    # Maintenance's, with `flaw`.
    optimize: bool
    vacuum: bool
    files_before: int
    files: int


class Synced(TypedDict):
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
    """Counts of versions."""

    kept: int
    removed: int
    added: int


class ImportCounts(TypedDict):
    """Counts of rows. Those that were `read` are the sum of the next five."""

    read: int
    versions: int
    deletes: int
    """Marks of a key's end."""
    dropped: int
    """By a repair."""
    folded: int
    """Those that began and ended within a day, or a millisecond."""
    joined: int
    """Those that equal the one before them."""
    repaired: list[Fault]


class Facts(TypedDict, total=False):
    """What an action, or a part of one, has to say."""

    status: Literal["succeeded", "failed", "skipped"]
    reason: str
    rows: int | None
    tables: list[TableResult]
    # A history's keys.
    new: int
    changed: int
    expired: int
    unchanged: int
    refreshed: int
    files: int
    """Those that have arrived."""
    lag: int
    """The messages that were still to be read when the run ended."""
    dynamodb: Synced
    stale_dates: list[str]
    """Later dates that were joined with another snapshot than the one which is now in force on them."""
    dates: list[DateResult]
    """A backfill's. They are stored beside the result, which Step Functions must be able to hold."""
    is_plan_outdated: bool
    """Whether a backfill or a rebuild was skipped because a table has changed since it was planned."""
    rebuilt: RebuildCounts
    imported: ImportCounts


class JobResult(Facts):
    """It always has `status`, `rows` and `tables`."""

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
    """The crawlers that have work to do."""
    transient: NotRequired[str]
    is_shortened: NotRequired[bool]
    """Whether its details were left out for Step Functions. The whole result is then in the folder `full`."""


class Difference(TypedDict):
    """Of a table from the file that a case expects."""

    file: str
    columns: list[str]
    missing: list[list[str | None]]
    unexpected: list[list[str | None]]


class CaseResult(TypedDict):
    """What `lake test` prints, and nothing stores."""

    dataset: str
    case: str
    status: Literal["passed", "failed", "updated"]
    reason: NotRequired[str]
    differences: list[Difference]
    warnings: list[str]
