// The responses of the Python commands in shared/local/operate.
import type { JobResult } from "../backends/backend";

/** The stored state of one dataset. */
export interface DatasetState {
  last_run: JobResult | null;
  last_success: JobResult | null;
  /** The result files that are newer than `last_run` but cannot be read. */
  damaged_results: string[];
  /** The number of unread messages. It is null unless the dataset reads a Kafka topic. */
  lag: { messages: number; as_of: "now" | "last run" } | null;
  tables: TableState[];
  stale: Staleness | null;
  /** Why the repair after the last load did not load all of its dates. */
  repair_refusal: string | null;
}

/** The dates on which a table differs from what loading its sources in date order would give. */
export interface Staleness {
  dates: string[];
  /** The datasets upstream that have changed since a date was loaded. */
  changed_inputs: string[];
  /** The datasets upstream that have a date which the table missed. */
  missed_inputs: string[];
  /** The datasets upstream whose own stale dates the table reads. */
  stale_inputs: string[];
  /** The first date that a run cannot repair. */
  obstacle: Obstacle | null;
  /** What `lake status --accept` stores, by date. */
  acceptance: Record<string, string[]>;
}

export interface Obstacle {
  date: string;
  reason: string;
  /** The commands that fix the date. There may be none. */
  commands: string[];
}

export interface TableState {
  name: string;
  /** The Delta version. It is null if the table was never loaded. */
  version: number | null;
  rows: number | null;
  files: number | null;
  bytes: number | null;
  /** The date of the data in the table. After a late load, it can be earlier than `latest_date`. */
  holds: string | null;
  latest_date: string | null;
  /** A layout issue that `lake maintain` repairs. */
  flaw: string | null;
  /** The reason why the table or its load log cannot be read. */
  damage: string | null;
}

export const CHANGE_KINDS = ["added", "removed", "changed"] as const;

export type Values = Record<string, string | null>;

export interface KeyChange {
  key: Values;
  values?: Values;
  columns?: Record<string, { old: string | null; new: string | null }>;
}

export interface Diff extends Record<(typeof CHANGE_KINDS)[number], KeyChange[]> {
  from: string;
  to: string;
  counts: Record<(typeof CHANGE_KINDS)[number], number>;
}

export interface HistoryReport {
  /** The latest loads, in the order in which they ran. */
  loads: { run_date: string; new: number; changed: number; expired: number }[];
  /** The changes on the latest dates, newest first. */
  changes: Diff[];
  /** The versions of recently changed keys, each as its `active_from` and `active_to`. */
  timelines: { key: Values; versions: [string, string][] }[];
  /** The columns that change most often, with their numbers of changes. */
  columns: [name: string, changes: number][];
}

export interface DatasetReport extends DatasetState {
  tables: (TableState & { columns: [name: string, type: string, comment: string][] })[];
  history?: HistoryReport;
  /** Maps each column to the input columns that it is derived from, as <table>.<column>. */
  origins: Record<string, string[]>;
}

/** Formats a value for display. Text is quoted if it is empty, reads as NULL, or starts or ends with a space. */
export const valueText = (value: string | null): string =>
  value === null ? "NULL" : /^$|^NULL$|^\s|\s$/.test(value) ? `"${value}"` : value;

export const keyText = (key: Values): string =>
  Object.entries(key)
    .map(([name, value]) => `${name}=${valueText(value)}`)
    .join(", ");
