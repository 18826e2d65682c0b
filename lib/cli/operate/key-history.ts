// `lake history --key`.
import type { Dataset } from "../../config/dataset";
import { suggest } from "../../config/problems";
import { lastName } from "../../config/renames";
import type { JobSpec } from "../../config/spec/job-types";
import { UsageError } from "../../errors";
import type { QueryPart } from "../../warehouse/read";
import { valuesByKey } from "../repeated-options";

const keyOf = ({ config: { temporal_config: history } }: Dataset) =>
  [history?.business_key ?? []].flat().map((name) => lastName(name, history?.renamed_columns));

/** With `_changed` after the dates: the columns that differ from the version before, or that the key is new or back. */
export async function* withChanges(parts: AsyncIterable<QueryPart>, dataset: Dataset): AsyncIterable<QueryPart> {
  const { grain, untracked_columns = [], renamed_columns } = dataset.config.temporal_config ?? {};
  const silent = [
    "active_from",
    "active_to",
    "status",
    "run_id",
    ...untracked_columns.map((it) => lastName(it, renamed_columns)),
  ];
  const [key, time] = [keyOf(dataset), (text?: string | null) => Date.parse(`${text?.replace(/ (.*)/, "T$1Z")}`)];
  let [names, before]: [string[], (string | null)[]?] = [[]];
  const changed = (row: (string | null)[]) => {
    const [differing, gap] = [names.filter((_, at) => row[at] !== before?.[at]), time(row[0]) - time(before?.[1])];
    before = row;
    if (Number.isNaN(gap) || differing.some((name) => key.includes(name.toLowerCase()))) return "(new)";
    const columns = differing.filter((name) => !silent.includes(name.toLowerCase()));
    return [...(gap > (grain === "day" ? 86_400_000 : 1) ? ["(back)"] : []), ...columns].join(", ");
  };
  for await (const part of parts) {
    if ("rows" in part) yield { rows: part.rows.map((row) => row.toSpliced(2, 0, changed(row))) };
    else {
      names = part.columns.map(({ name }) => name);
      yield { columns: part.columns.toSpliced(2, 0, { name: "_changed", kind: "text" }) };
    }
  }
}

export async function* masked(parts: AsyncIterable<QueryPart>, names: string[]): AsyncIterable<QueryPart> {
  let hidden: boolean[] = [];
  for await (const part of parts) {
    if ("columns" in part) {
      hidden = part.columns.map(({ name }) => names.includes(name.toLowerCase()));
      yield { columns: part.columns.map((column, at) => (hidden[at] ? { ...column, kind: "text" } : column)) };
    } else {
      yield { rows: part.rows.map((row) => row.map((cell, at) => (hidden[at] && cell !== null ? "***" : cell))) };
    }
  }
}

export function versionsQuery(dataset: Dataset, { database, tables }: JobSpec, options: string[]): string {
  const [{ id }, key] = [dataset, keyOf(dataset)];
  if (!key.length) throw new UsageError(`${id} keeps no history, so it has no key. Leave out --key.`);
  const quoted = (name: string) => `"${name.replaceAll('"', '""')}"`;
  const pairs = options.map((option, index): [string, string] => {
    const named = key.find((column) => option.toLowerCase().startsWith(`${column.toLowerCase()}=`));
    const column = named ?? key[index];
    if (!column || (!named && key.length > 1 && options.length !== key.length)) {
      const fix = option.includes("=") ? suggest(option.split("=")[0] ?? "", key) : "Write --key <column>=<value>.";
      throw new UsageError(`The key of ${id} is ${key.join(", ")}, which --key "${option}" does not fit. ${fix}`);
    }
    return [column, named ? option.slice(named.length + 1) : option];
  });
  const conditions = Object.entries(valuesByKey("--key", pairs)).map(
    ([column, value]) => `coalesce(CAST(${quoted(column)} AS varchar), '') = '${value.replaceAll("'", "''")}'`,
  );
  return `SELECT active_from, active_to, * EXCEPT (version_id, content_hash, active_from, active_to, run_date, source_file, updated_at)
    FROM ${database}.${quoted(tables[0]?.name ?? "")} WHERE ${conditions.join(" AND ")}
    ORDER BY ${key.map(quoted).join(", ")}, active_from`;
}
