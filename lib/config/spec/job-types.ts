// Written by `npm run task schemas` from the spec.py and result.py files in shared/, which explain each key.

export interface NamedPath {
  name: string;
  path: string;
}

export interface Expectation {
  name: string;
  condition: string | null;
  unique: string[] | null;
  min_rows: number | null;
  on_violation: "warn" | "drop" | "fail";
}

export interface ColumnSpec {
  headers: string[];
  name: string;
  type: string;
  format: string | null;
  optional: boolean;
  from_file_name: string | null;
  position: number[] | null;
  decimal_mark: string | null;
  null_values: string[];
}

export interface ExcludedColumn {
  name: string;
  must_match: boolean;
  is_listed: boolean;
}

export interface TableSpec {
  name: string;
  path: string;
  crawler: string | null;
  quarantine: NamedPath | null;
  expectations: Expectation[];
  files: string[];
  optional: boolean;
  columns: ColumnSpec[];
  column_descriptions: Record<string, string>;
  is_registered_by_job?: boolean;
  excluded_columns?: ExcludedColumn[];
}

export interface ClientCertificateSpec {
  secret: string;
  password_secret: string | null;
}

export interface ScramSpec {
  mechanism: string;
  username: string;
  password_secret: string;
}

export interface KafkaSpec {
  bootstrap_servers: string;
  topic: string;
  max_messages_per_batch: number;
  security_protocol: string;
  ca_certificates: string | null;
  client_certificate: ClientCertificateSpec | null;
  scram: ScramSpec | null;
  msk_iam: boolean;
  group_prefix: string;
  shape: Record<string, unknown>;
}

export interface IncomingSpec {
  pattern: string;
  max_files_per_trigger: number;
  lines: boolean;
}

export interface DatabaseSpec {
  url: string;
  user: string | null;
  password_secret: string | null;
  table: string | null;
  query: string | null;
  max_connections: number;
  columns: Record<string, string>;
}

export interface UserCode {
  language: "sql" | "python";
  file: string;
  text: string;
  modules: Record<string, string>;
}

export interface ReadingSpec {
  format: string | null;
  encoding: string | null;
  delimiter: string | null;
  quoting: boolean | null;
  escape: string | null;
  header: boolean;
  skip_lines: number | null;
  skip_rows_after_header: number | null;
  skip_last_rows: number | null;
  short_rows: boolean;
  records_key: string | null;
  fields_key: string | null;
  sheet: string | number | null;
  null_values: string[];
  max_unpacked_bytes: number;
  max_unpacked_ratio: number | null;
}

export interface SourceSpec {
  url: string;
  kafka: KafkaSpec | null;
  incoming: IncomingSpec | null;
  database: DatabaseSpec | null;
  change_format: "debezium" | "dms" | null;
  change_time_column: string | null;
  raw_path: string;
  headers: Record<string, string>;
  secrets: Record<string, string>;
  first_page_only: boolean;
  fetch: UserCode | null;
  requests_per_second: number;
  reading: ReadingSpec;
  max_unreadable_percent: number;
  max_unparsable_percent: number;
  max_unchanged_days?: number;
}

export interface ParentSpec {
  id: string;
  results_path: string;
}

export interface InputSpec {
  dataset: string;
  view: string;
  path: string;
  history: boolean;
  whole_history: boolean;
  gained: boolean;
  series_path: string;
  parent?: ParentSpec;
}

export interface OverwriteSpec {
  mode: "overwrite";
}

export interface MergeSpec {
  mode: "merge";
  deletion_vectors: boolean;
}

export interface ChangesSpec {
  time: string | null;
  order: string[];
  deleted_when: string | null;
  feed: "debezium" | "dms" | null;
  max_days_ahead: number | null;
}

export interface HistorySpec {
  mode: "history";
  deletion_vectors: boolean;
  business_key: string[];
  business_columns: string[] | null;
  untracked_columns: string[];
  renamed_columns: Record<string, string>;
  max_changed_percent: number | null;
  max_removed_percent: number;
  max_removed_keys: number;
  changes: ChangesSpec | null;
  may_stay_empty?: boolean;
}

export interface StreamSpec {
  mode: "stream";
  partition_columns: string[];
  key_columns: string[];
  strict_schema: boolean;
  deletion_vectors?: boolean;
}

export interface MaintenanceSpec {
  vacuum_every_days: number;
  retain_hours: number;
  optimize_every_days: number;
  max_files_per_partition: number;
  compact_every_batches: number;
}

export interface DynamoSpec {
  table: string;
  key: Record<string, string[]>;
}

export interface JobSpec {
  id: string;
  product_version: string;
  config_file: string;
  description: string | null;
  results_path: string;
  series_path: string;
  database: string;
  tables: TableSpec[];
  reads: "files" | "database" | "incoming_files" | "kafka" | "tables" | "batches";
  grain: "day" | "timestamp";
  keeps_dates: boolean;
  source: SourceSpec | null;
  inputs: InputSpec[];
  transform: UserCode | null;
  env: string;
  vars: Record<string, unknown>;
  warnings: string[];
  write: OverwriteSpec | MergeSpec | HistorySpec | StreamSpec;
  maintenance: MaintenanceSpec;
  dynamodb: DynamoSpec | null;
  declared_pii_columns: string[];
  pii_columns: string[];
  masked_columns: string[];
}

export interface ManyTableSpec {
  id: string;
  results_path: string;
  series_path: string;
  members: JobSpec[];
  member_count: number;
  pii_columns: string[];
  exclude_columns: string[];
  max_unchanged_days: number | null;
  database_tables: Record<string, string[]>;
  ignored_tables: string[];
}

export interface ExpectationResult {
  name: string;
  on_violation: string;
  violations: number;
}

export interface ColumnChange {
  old: string | null;
  new: string | null;
}

export interface VersionChange {
  kind: "added" | "removed" | "changed";
  key: Record<string, string | null>;
  active_from: string;
  active_to: string;
  columns?: Record<string, ColumnChange>;
  values?: Record<string, string | null>;
  omitted_columns: number;
}

export interface Violation {
  rule: string;
  keys: number;
  examples: string[];
}

export interface RestoredLoad {
  run_date: string;
  run_id: string;
}

export interface TableResult {
  name: string;
  version?: number;
  rows?: number;
  read?: number;
  quarantined?: number;
  rescued?: number;
  expectations?: ExpectationResult[];
  data_changed?: boolean;
  schema_changed?: boolean;
  examples?: string[];
  rewrites?: string[];
  batches?: number;
  reused?: boolean;
  returned_to?: string;
  version_changes?: VersionChange[];
  faults?: Violation[];
  unreadable_features?: string[];
  flaw?: string | null;
  restored_version?: number;
  restored_load?: RestoredLoad;
  optimize?: boolean;
  vacuum?: boolean;
  files_before?: number;
  files?: number;
}

export interface SyncResult {
  table: string;
  put: number;
  deleted: number;
  reconciled: boolean;
}

export interface DateResult {
  date: string;
  status: "loaded" | "failed" | "absent";
  reason?: string;
  rows?: number;
  new?: number;
  changed?: number;
  expired?: number;
  unchanged?: number;
}

export interface RebuildCounts {
  kept: number;
  removed: number;
  added: number;
}

export interface ImportCounts {
  read: number;
  versions: number;
  deletes: number;
  dropped: number;
  folded: number;
  joined: number;
  repaired: Violation[];
}

export interface JobResult {
  status?: "succeeded" | "failed" | "skipped";
  reason?: string;
  rows?: number | null;
  tables?: TableResult[];
  new?: number;
  changed?: number;
  expired?: number;
  unchanged?: number;
  refreshed?: number;
  files?: number;
  lag?: number;
  dynamodb?: SyncResult;
  reused?: boolean;
  is_deferred?: boolean;
  is_repair?: boolean;
  revised_dates?: string[];
  stale_dates?: string[];
  accepted_dates?: string[];
  unchanged_since?: string;
  alert?: string;
  dates?: DateResult[];
  is_plan_outdated?: boolean;
  rebuilt?: RebuildCounts;
  imported?: ImportCounts;
  format: number;
  id: string;
  action: "load" | "check" | "restore" | "maintain" | "backfill" | "import" | "accept";
  run_id: string;
  run_date: string;
  sample: boolean;
  started_at: string;
  seconds: number;
  warnings: string[];
  crawl: string[];
  transient?: string;
  is_redacted?: boolean;
  is_blocked?: boolean;
  members?: Record<string, string>;
  is_shortened?: boolean;
}

export interface SnapshotSpec {
  date: string;
  files: Record<string, string>;
}

export interface CaseSpec {
  dataset: string;
  name: string;
  folder: string;
  files: Record<string, string>;
  snapshots: SnapshotSpec[];
  expected: Record<string, string>;
  vars: Record<string, unknown>;
  types: Record<string, Record<string, string>>;
  error: string | null;
  update: boolean;
}

export interface CaseDifference {
  file: string;
  columns: string[];
  missing: (string | null)[][];
  unexpected: (string | null)[][];
}

export interface CaseResult {
  dataset: string;
  case: string;
  status: "passed" | "failed" | "updated";
  reason?: string;
  differences: CaseDifference[];
  warnings: string[];
}

export interface ArchiveSnapshotSpec {
  url: string | null;
  files: Record<string, string>;
}

export interface BackfillSpec {
  dates: string[];
  replayed: string[];
  given: Record<string, ArchiveSnapshotSpec>;
  series: string[];
  rebuild: boolean;
  repair?: boolean;
  requested?: string[];
  code?: string;
  replaces_upsert?: boolean;
  return_to_latest?: boolean;
  first: string;
  changes_only: boolean;
  skip_failed: boolean;
  warehouse: string | null;
  basis: Record<string, number>;
  reads: Record<string, Record<string, string>>;
  raw: Record<string, string>;
  warnings: string[];
}

export interface ImportSpec {
  tool: "dbt" | "sqlmesh" | "dlt";
  source: string;
  columns: Record<string, string>;
  start: string | null;
  repair: boolean;
  backslashes: "escapes" | "nulls" | "text" | null;
  reading: ReadingSpec;
  upstream: JobSpec[];
}

export interface AcceptSpec {
  dates: Record<string, string[]>;
}

export interface Selection {
  datasets: string[];
  forced: string[];
  sources: Record<string, string>;
}

export interface ColumnPlan {
  name: string;
  change: "added" | "removed" | "retyped";
  old_type: string | null;
  new_type: string | null;
}

export interface RowCountsPlan {
  before: number;
  after: number;
  added: number;
  removed: number;
}

export interface KeyCountsPlan {
  new: number;
  changed: number;
  expired: number;
  unchanged: number;
  refreshed: number;
  changed_columns: Record<string, number>;
}

export interface TablePlan {
  name: string;
  is_changed: boolean;
  columns: ColumnPlan[];
  rows?: RowCountsPlan;
  keys?: KeyCountsPlan;
  rewrites?: string[];
  examples: string[];
}

export interface PlanError {
  message: string;
  file: string | null;
  line: number | null;
  expectation?: string;
}

export interface DatasetPlan {
  id: string;
  status: "unchanged" | "changed" | "new" | "unchecked" | "failed";
  code: "unchanged" | "changed" | "new" | "unknown";
  run_date?: string;
  tables: TablePlan[];
  warnings: string[];
  error?: PlanError;
  refusal?: string;
  rebuild?: string;
}
