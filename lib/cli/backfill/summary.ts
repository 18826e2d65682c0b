import type { JobResult, RunPlan } from "../../backends/backend";
import { withDownstream } from "../../config/graph";
import type { Project } from "../../config/project";
import { formatCount } from "../../format";
import { describeStaleDates } from "../../operate/stale-dates";
import { escapeControlsKeepingLines, formatTable } from "../table";

const COUNTS = ["rows", "new", "changed", "expired"] as const;

/** Lists the dates that were skipped. For a dry run, it also returns a table of each date's counts. */
export function formatDates(plan: RunPlan, results: JobResult[]): string[] {
  const hasHistory = results.some((result) => result.new !== undefined);
  return results.flatMap(({ id, dates = [], new: newKeys, rebuilt }) => {
    const loaded = dates.filter(({ status }) => status === "loaded");
    const failed = dates.filter(({ status }) => status === "failed");
    const absent = dates.filter(({ status }) => status === "absent");
    const texts = [];
    if (plan.dryRun && loaded.length && !rebuilt && (newKeys !== undefined || !hasHistory)) {
      const names = hasHistory ? COUNTS : COUNTS.slice(0, 1);
      const rows = loaded.map((load) => [load.date, ...names.map((name) => (load[name] ?? 0).toLocaleString("en"))]);
      texts.push(formatTable([id, ...names], rows, [false, ...names.map(() => true)]));
    }
    if (absent.length) {
      const why = id.startsWith("bronze/") ? "The publisher has no file for" : `${absent[0]?.reason} Skipped`;
      texts.push(`${id}: ${why} ${formatCount(absent.length, "date")}: ${absent.map(({ date }) => date).join(", ")}`);
    }
    if (failed.length) {
      const lines = failed.map(({ date, reason = "" }) => `  ${date}: ${reason.replaceAll("\n", "\n  ")}`);
      texts.push(
        escapeControlsKeepingLines(
          `${id} skipped ${formatCount(failed.length, "date")} that failed:\n${lines.join("\n")}`,
        ),
      );
    }
    return texts;
  });
}

/** Adds a warning to a join's result if a late load has left the join's later dates out of date. */
export function warnAboutStaleDates(
  { datasets }: Project,
  plan: RunPlan,
  results: JobResult[],
  locationFlags: string,
): void {
  for (const result of results) {
    const join = datasets.find(({ id }) => id === result.id);
    const warning = join && describeStaleDates(datasets, join, result.stale_dates);
    if (!warning) continue;
    const commands = plan.datasets
      .filter((dataset) => dataset.layer === "bronze" && withDownstream(datasets, [dataset]).includes(join))
      .map(({ id }) => `\n  lake backfill ${id} --raw --from ${plan.date} --to ${plan.date}${locationFlags}`);
    const fix = commands.length ? `Update the stale dates with:${commands.join("")}` : "Run the stale dates again.";
    result.warnings = [...(result.warnings ?? []), `${warning} ${fix}`];
  }
}
