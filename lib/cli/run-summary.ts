import type { JobResult, RunPlan } from "../backends/backend";
import { count } from "../format";
import { versionChangeLines } from "./change-lines";
import { printable, printableLines } from "./table";

const MARKS = { succeeded: "✔", failed: "✖", skipped: "-" };

/** Prints a run's outcome, and sets the exit code. Says whether it succeeded. */
export function reportRun(
  plan: RunPlan,
  datasets: JobResult[],
  format?: "json" | "json line" | "json if failed" | false,
) {
  const status = runStatus(plan, datasets);
  const whole = { run_id: plan.id, run_date: plan.date, status, datasets };
  if (!format) console.log(summary(plan, datasets));
  else if (format !== "json if failed" || status === "failed")
    console.log(JSON.stringify(whole, null, format === "json line" ? 0 : 2));
  for (const note of notes(datasets)) console.error(note);
  if (status === "failed") process.exitCode = 1;
  return status === "succeeded";
}

export function headline(result: JobResult, { action, dryRun, backfill }: RunPlan): string {
  const { tables = [], dynamodb } = result;
  const ofEach = (text: (table: (typeof tables)[0]) => string | false | undefined) =>
    tables
      .flatMap((table) => (text(table) ? `${tables.length > 1 ? `${table.name}: ` : ""}${text(table)}` : []))
      .join("; ");
  const texts = {
    load: () => loaded(result),
    backfill() {
      const { dates = [], rebuilt } = result;
      const taken = dates.filter(({ status }) => status === "loaded");
      const versions =
        rebuilt && `versions: ${rebuilt.kept} the same, ${rebuilt.removed} removed, ${rebuilt.added} added`;
      if (!taken.length)
        return versions ?? `read ${count(backfill?.[result.id]?.replayed.length ?? 0, "earlier date")} again`;
      const span = `${count(taken.length, "date")}${taken[1] ? " from" : ":"} ${taken[0]?.date}${taken[1] ? ` to ${taken.at(-1)?.date}` : ""}`;
      if (versions) return `${span}, ${versions}`;
      return result.new === undefined ? span : `${span}, ${loaded({ ...result, tables: [] })}`;
    },
    import() {
      const { read = 0, versions = 0, joined, folded, deletes, dropped } = result.imported ?? {};
      const others = {
        "joined to an equal neighbour": joined,
        "too short for its grain": folded,
        "marking a delete": deletes,
        "dropped by the repair": dropped,
      };
      const notes = Object.entries(others).flatMap(([what, rows]) =>
        rows ? `${rows.toLocaleString("en")} ${what}` : [],
      );
      return [`${count(versions, "version")} from ${count(read, "row")}`, ...notes].join(", ");
    },
    check: () => "sound",
    restore: () =>
      ofEach(
        ({ restored_version, restored_load, rows = 0 }) =>
          `back to version ${restored_version}, the load for ${restored_load?.run_date}, with ${count(rows, "row")}`,
      ),
    maintain: () =>
      ofEach(({ flaw, optimize, vacuum, files_before = 0, files }) => {
        const optimized = dryRun
          ? `optimize ${count(files_before, "file")}`
          : `optimized ${count(files_before, "file")} into ${files}`;
        return [
          flaw && (dryRun ? "rewrite for Athena" : "rewritten for Athena"),
          optimize && files_before && optimized,
          vacuum && (dryRun ? "vacuum" : "vacuumed"),
        ]
          .filter(Boolean)
          .join(", ");
      }) || "nothing is due",
  };
  return texts[action]() + (dynamodb ? `, DynamoDB: ${dynamodb.put} put and ${dynamodb.deleted} deleted` : "");
}

function loaded(result: JobResult): string {
  const { tables = [], rows, files, lag } = result;
  const sum = (key: "read" | "quarantined" | "rescued") =>
    tables.reduce((total, table) => total + (table[key] ?? 0), 0);
  const parts =
    result.new === undefined
      ? tables.map((table) => `${count(table.rows ?? 0, "row")}${tables.length > 1 ? ` in ${table.name}` : ""}`)
      : [`New: ${result.new} | Changed: ${result.changed} | Expired: ${result.expired} | Total: ${rows}`];
  if (result.refreshed) parts.push(`${result.refreshed.toLocaleString("en")} refreshed`);
  if (files !== undefined) parts.push(count(files, "new file"));
  if (lag) parts.push(`${count(lag, "message")} behind`);
  if (sum("quarantined"))
    parts.push(`${sum("quarantined").toLocaleString("en")} quarantined of ${sum("read").toLocaleString("en")} read`);
  if (sum("rescued")) parts.push(`${sum("rescued").toLocaleString("en")} with cells in _rescued_data`);
  return parts.join(", ");
}

/** A run fails if a dataset does, or if one that was asked for by name could not run. */
function runStatus(plan: RunPlan, results: JobResult[]): "succeeded" | "failed" {
  const wanted = (result: JobResult) => plan.named.some(({ id }) => id === result.id);
  const bad = results.some((result) => result.status === "failed" || (result.status === "skipped" && wanted(result)));
  return bad || results.every(({ status }) => status === "skipped") ? "failed" : "succeeded";
}

function summary(plan: RunPlan, results: JobResult[]): string {
  const width = Math.max(...results.map(({ id }) => id.length));
  const title = plan.action === "load" ? [`Run ${plan.id} for ${plan.date}`] : [];
  const lines = plan.dryRun
    ? [`Dry run${plan.backfill || plan.importing ? "" : ` for ${plan.date}`}: nothing was written.`]
    : title;
  for (const result of results) {
    const text =
      result.status === "succeeded"
        ? headline(result, plan)
        : result.status === "failed"
          ? "failed"
          : `skipped. ${result.reason}`;
    lines.push(`${MARKS[result.status]} ${result.id.padEnd(width)}  ${text}`);
    for (const { rewrites = [], examples = [], version_changes } of result.tables ?? []) {
      const details = version_changes ? version_changes.flatMap(versionChangeLines) : [...examples];
      if (rewrites.length)
        details.unshift(`${plan.dryRun ? "would rewrite" : "rewrote"} the table: ${rewrites.join("; ")}`);
      lines.push(...details.map((line) => `    ${printable(line)}`));
    }
  }
  return lines.join("\n");
}

/** Warnings, and why datasets failed. */
function notes(results: JobResult[]): string[] {
  const failures = results.filter(({ status }) => status === "failed");
  const lines = [
    ...results.flatMap(({ id, warnings = [] }) => warnings.map((warning) => `Warning, ${id}: ${warning}`)),
    ...failures.map(({ id, reason }) => `${id}: ${reason}`),
    ...new Set(failures.flatMap(({ log }) => (log ? [`Log: ${log}`] : []))),
  ];
  return lines.map(printableLines);
}
