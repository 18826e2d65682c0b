import type { JobResult, RunPlan } from "../backends/backend";
import type { TableResult } from "../config/spec/job-types";
import { formatCount, formatSpan } from "../format";
import { versionChangeLines } from "./change-lines";
import { escapeControls, escapeControlsKeepingLines } from "./table";

const SYMBOLS = { succeeded: "✔", failed: "✖", skipped: "-" };

/** Prints a run's outcome and sets the exit code. Returns whether the run succeeded. */
export function reportRun(
  plan: RunPlan,
  datasets: JobResult[],
  format?: "json" | "json line" | "json if failed" | false,
) {
  const status = runStatus(plan, datasets);
  const output = { run_id: plan.id, run_date: plan.date, status, datasets };
  if (!format) console.log(summary(plan, datasets));
  else if (format !== "json if failed" || status === "failed")
    console.log(JSON.stringify(output, null, format === "json line" ? 0 : 2));
  for (const note of notes(datasets)) console.error(note);
  if (status === "failed") process.exitCode = 1;
  return status === "succeeded";
}

/** Returns a one-line description of a successful job. */
export function headline(result: JobResult, plan: RunPlan): string {
  const { dynamodb } = result;
  const describe = {
    load: () => (result.is_repair ? describeBackfill(result, plan) : describeLoad(result)),
    backfill: () => describeBackfill(result, plan),
    import: () => describeImport(result),
    accept: () => `accepted ${formatCount(result.accepted_dates?.length ?? 0, "stale date")}`,
    check: () => "consistent",
    restore: () => describeTables(result, describeRestore),
    maintain: () => describeTables(result, (table) => describeMaintenance(table, plan)) || "nothing is due",
  }[plan.action];
  return describe() + (dynamodb ? `, DynamoDB: ${dynamodb.put} put and ${dynamodb.deleted} deleted` : "");
}

function describeTables({ tables = [] }: JobResult, describe: (table: TableResult) => string): string {
  const texts = tables.flatMap((table) => {
    const text = describe(table);
    if (!text) return [];
    return tables.length > 1 ? `${table.name}: ${text}` : text;
  });
  return texts.join("; ");
}

function describeBackfill(result: JobResult, { backfill }: RunPlan): string {
  const { dates = [], rebuilt } = result;
  const loaded = dates.filter(({ status }) => status === "loaded").map(({ date }) => date);
  const versions = rebuilt && `versions: ${rebuilt.kept} unchanged, ${rebuilt.removed} removed, ${rebuilt.added} added`;
  const latest = result.tables?.[0]?.returned_to;
  if (!loaded.length && latest) return `back on its latest snapshot, ${latest}`;
  if (!loaded.length && result.is_repair && !backfill?.[result.id]?.replayed.length) return "no date was revised";
  if (!loaded.length)
    return versions ?? `replayed ${formatCount(backfill?.[result.id]?.replayed.length ?? 0, "earlier date")}`;
  const span =
    loaded.length > 1
      ? `${formatCount(loaded.length, "date")} from ${loaded[0]} to ${loaded.at(-1)}`
      : `1 date: ${loaded[0]}`;
  if (versions) return `${span}, ${versions}`;
  const text = result.is_repair ? `revised ${span}` : span;
  return result.new === undefined ? text : `${text}, ${describeLoad({ ...result, tables: [] })}`;
}

function describeImport({ imported }: JobResult): string {
  const { read = 0, versions = 0, joined, folded, deletes, dropped } = imported ?? {};
  const rowsByOutcome = {
    "merged with an identical adjacent version": joined,
    "too short for the history's grain": folded,
    "marking a delete": deletes,
    "dropped by the repair": dropped,
  };
  const details = Object.entries(rowsByOutcome).flatMap(([outcome, rows]) =>
    rows ? `${rows.toLocaleString("en")} ${outcome}` : [],
  );
  return [`${formatCount(versions, "version")} from ${formatCount(read, "row")}`, ...details].join(", ");
}

const describeRestore = ({ restored_version, restored_load, rows = 0 }: TableResult) =>
  `back to version ${restored_version}, the load for ${restored_load?.run_date}, with ${formatCount(rows, "row")}`;

function describeMaintenance(table: TableResult, { dryRun }: RunPlan): string {
  const { flaw: layoutIssue, optimize, vacuum, files_before = 0, files } = table;
  const steps: string[] = [];
  if (layoutIssue) steps.push(dryRun ? "rewrite for Athena" : "rewritten for Athena");
  if (optimize && files_before) {
    const before = formatCount(files_before, "file");
    steps.push(dryRun ? `optimize ${before}` : `optimized ${before} into ${files}`);
  }
  if (vacuum) steps.push(dryRun ? "vacuum" : "vacuumed");
  return steps.join(", ");
}

function describeLoad(result: JobResult): string {
  const { tables = [], rows, files, lag } = result;
  const sum = (key: "read" | "quarantined" | "rescued") =>
    tables.reduce((total, table) => total + (table[key] ?? 0), 0);
  const parts =
    result.new === undefined
      ? tables.map((table) => `${formatCount(table.rows ?? 0, "row")}${tables.length > 1 ? ` in ${table.name}` : ""}`)
      : [`New: ${result.new} | Changed: ${result.changed} | Expired: ${result.expired} | Total: ${rows}`];
  if (result.refreshed) parts.push(`${result.refreshed.toLocaleString("en")} refreshed`);
  if (files !== undefined) parts.push(formatCount(files, "new file"));
  if (lag) parts.push(`${formatCount(lag, "message")} behind`);
  if (sum("quarantined"))
    parts.push(`${sum("quarantined").toLocaleString("en")} quarantined of ${sum("read").toLocaleString("en")} read`);
  if (sum("rescued")) parts.push(`${sum("rescued").toLocaleString("en")} with cells in _rescued_data`);
  if (result.reused) parts.push("reused");
  return parts.join(", ");
}

/** A run fails if any dataset fails, if a dataset named in the command is skipped, or if every dataset is skipped. */
function runStatus(plan: RunPlan, results: JobResult[]): "succeeded" | "failed" {
  const isNamed = (result: JobResult) => plan.named.some(({ id }) => id === result.id);
  const hasFailure = results.some(
    (result) => result.status === "failed" || (result.status === "skipped" && isNamed(result)),
  );
  return hasFailure || results.every(({ status }) => status === "skipped") ? "failed" : "succeeded";
}

function describeOutcome(result: JobResult, plan: RunPlan): string {
  if (result.status === "succeeded") return headline(result, plan);
  return result.status === "failed" ? "failed" : `skipped. ${result.reason}`;
}

function summary(plan: RunPlan, results: JobResult[]): string {
  const width = Math.max(...results.map(({ id }) => id.length));
  const lines: string[] = [];
  if (plan.dryRun)
    lines.push(`Dry run${plan.backfill || plan.importing ? "" : ` for ${plan.date}`}: nothing was written.`);
  else if (plan.action === "load") lines.push(`Run ${plan.id} for ${plan.date}`);
  for (const result of results) {
    lines.push(`${SYMBOLS[result.status]} ${result.id.padEnd(width)}  ${describeOutcome(result, plan)}`);
    const { revised_dates: revised = [] } = result;
    if (revised.length && !result.is_repair)
      lines.push(
        `    ${plan.dryRun ? "would revise" : "revised"} ${formatCount(revised.length, "date")}: ${formatSpan(revised)}`,
      );
    for (const { rewrites = [], examples = [], version_changes } of result.tables ?? []) {
      const details = version_changes ? version_changes.flatMap(versionChangeLines) : [...examples];
      if (rewrites.length)
        details.unshift(`${plan.dryRun ? "would rewrite" : "rewrote"} the table: ${rewrites.join("; ")}`);
      lines.push(...details.map((line) => `    ${escapeControls(line)}`));
    }
  }
  return lines.join("\n");
}

/** Returns the warnings, the reason for each failure, and the locations of the logs. */
function notes(results: JobResult[]): string[] {
  const failures = results.filter(({ status }) => status === "failed");
  const lines = [
    ...results.flatMap(({ id, warnings = [] }) => warnings.map((warning) => `Warning, ${id}: ${warning}`)),
    ...failures.map(({ id, reason }) => `${id}: ${reason}`),
    ...new Set(failures.flatMap(({ log }) => (log ? [`Log: ${log}`] : []))),
  ];
  return lines.map(escapeControlsKeepingLines);
}
