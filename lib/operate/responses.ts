// What shared/local/operate answers.
import type { JobResult } from "../backends/backend";

/** Of one dataset. */
export interface Facts {
  last_run: JobResult | null;
  last_success: JobResult | null;
  /** The result files that are newer than `last_run` and cannot be read. */
  damaged_results: string[];
  /** Of a Kafka topic. */
  lag: { messages: number; as_of: "now" | "last run" } | null;
  tables: ({ name: string } & Record<"version" | "rows" | "files" | "bytes", number | null> &
    Record<"holds" | "latest_date" | "flaw" | "damage", string | null>)[];
}

export const KINDS = ["added", "removed", "changed"] as const;

export type Values = Record<string, string | null>;

export interface Change {
  key: Values;
  values?: Values;
  columns?: Record<string, { old: string | null; new: string | null }>;
}

export interface Diff extends Record<(typeof KINDS)[number], Change[]> {
  from: string;
  to: string;
  counts: Record<(typeof KINDS)[number], number>;
}

export interface HistoryFacts {
  /** Oldest first. */
  loads: { run_date: string; new: number; changed: number; expired: number }[];
  /** Newest first. */
  changes: Diff[];
  /** Each version is its first and last day. */
  timelines: { key: Values; versions: [string, string][] }[];
  /** Those that change most often, with their number of changes. */
  columns: [name: string, changes: number][];
}

export interface ReportFacts extends Facts {
  tables: (Facts["tables"][0] & { columns: [name: string, type: string, comment: string][] })[];
  history?: HistoryFacts;
  /** By column: the inputs' columns that it comes from, as <table>.<column>. */
  origins: Record<string, string[]>;
}

export const valueText = (value: string | null): string =>
  value === null ? "NULL" : /^$|^NULL$|^\s|\s$/.test(value) ? `"${value}"` : value;

export const keyText = (key: Values): string =>
  Object.entries(key)
    .map(([name, value]) => `${name}=${valueText(value)}`)
    .join(", ");
