// Lists the versions of one key, for `lake history --key`.
import type { Dataset } from "../../config/dataset";
import { suggest } from "../../config/problems";
import { latestColumnName } from "../../config/renames";
import type { JobSpec } from "../../config/spec/job-types";
import { UsageError } from "../../errors";
import type { QueryPart } from "../../warehouse/read";
import { valuesByKey } from "../repeated-options";

type Row = (string | null)[];

const DAY_MILLIS = 86_400_000;

const keyColumns = ({ config: { temporal_config: history } }: Dataset) =>
  [history?.business_key ?? []].flat().map((name) => latestColumnName(name, history?.renamed_columns));

/** Parses a date, or a timestamp in UTC. Returns NaN for a missing value. */
const parseMillis = (text?: string | null) => Date.parse(`${text?.replace(/ (.*)/, "T$1Z")}`);

/**
 * Inserts a `_changed` column after `active_from` and `active_to`. It lists the columns that differ from the previous
 * version. It reads "(new)" for a key's first version, and starts with "(back)" when a removed key returns.
 */
export async function* withChanges(parts: AsyncIterable<QueryPart>, dataset: Dataset): AsyncIterable<QueryPart> {
  const { grain, untracked_columns = [], renamed_columns } = dataset.config.temporal_config ?? {};
  const untracked = untracked_columns.map((name) => latestColumnName(name, renamed_columns));
  const ignored = ["active_from", "active_to", "status", "run_id", ...untracked];
  const key = keyColumns(dataset);
  const stepMillis = grain === "day" ? DAY_MILLIS : 1;
  let names: string[] = [];
  let previous: Row | undefined;
  const describeChange = (row: Row) => {
    const differing = names.filter((_, index) => row[index] !== previous?.[index]);
    const gapMillis = parseMillis(row[0]) - parseMillis(previous?.[1]);
    previous = row;
    if (Number.isNaN(gapMillis) || differing.some((name) => key.includes(name.toLowerCase()))) return "(new)";
    const changes = differing.filter((name) => !ignored.includes(name.toLowerCase()));
    if (gapMillis > stepMillis) changes.unshift("(back)");
    return changes.join(", ");
  };
  for await (const part of parts) {
    if ("rows" in part) yield { rows: part.rows.map((row) => row.toSpliced(2, 0, describeChange(row))) };
    else {
      names = part.columns.map(({ name }) => name);
      yield { columns: part.columns.toSpliced(2, 0, { name: "_changed", kind: "text" }) };
    }
  }
}

/** Replaces each non-null value in the named columns with "***". */
export async function* maskColumns(parts: AsyncIterable<QueryPart>, names: string[]): AsyncIterable<QueryPart> {
  let isMasked: boolean[] = [];
  for await (const part of parts) {
    if ("columns" in part) {
      isMasked = part.columns.map(({ name }) => names.includes(name.toLowerCase()));
      yield { columns: part.columns.map((column, index) => (isMasked[index] ? { ...column, kind: "text" } : column)) };
    } else {
      yield {
        rows: part.rows.map((row) => row.map((cell, index) => (isMasked[index] && cell !== null ? "***" : cell))),
      };
    }
  }
}

/** Returns the SQL that selects the versions that match the --key options. */
export function versionsQuery(dataset: Dataset, { database, tables }: JobSpec, options: string[]): string {
  const { id } = dataset;
  const key = keyColumns(dataset);
  if (!key.length) throw new UsageError(`${id} keeps no history, so it has no key. Leave out --key.`);
  const quoted = (name: string) => `"${name.replaceAll('"', '""')}"`;
  const pairs = options.map((option, index): [string, string] => {
    const namedColumn = key.find((column) => option.toLowerCase().startsWith(`${column.toLowerCase()}=`));
    const column = namedColumn ?? key[index];
    if (!column || (!namedColumn && key.length > 1 && options.length !== key.length)) {
      const fix = option.includes("=") ? suggest(option.split("=")[0] ?? "", key) : "Write --key <column>=<value>.";
      throw new UsageError(
        `The key of ${id} is ${key.join(", ")}, and --key "${option}" does not match those columns. ${fix}`,
      );
    }
    return [column, namedColumn ? option.slice(namedColumn.length + 1) : option];
  });
  const conditions = Object.entries(valuesByKey("--key", pairs)).map(
    ([column, value]) => `coalesce(CAST(${quoted(column)} AS varchar), '') = '${value.replaceAll("'", "''")}'`,
  );
  return `SELECT active_from, active_to, * EXCEPT (version_id, content_hash, active_from, active_to, run_date, source_file, updated_at)
    FROM ${database}.${quoted(tables[0]?.name ?? "")} WHERE ${conditions.join(" AND ")}
    ORDER BY ${key.map(quoted).join(", ")}, active_from`;
}
