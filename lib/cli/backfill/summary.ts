import type { JobResult, RunPlan } from "../../backends/backend";
import type { Dataset } from "../../config/dataset";
import { withDownstream } from "../../config/graph";
import type { Project } from "../../config/project";
import { count } from "../../format";
import { formatTable, printableLines } from "../table";

const COUNTS = ["rows", "new", "changed", "expired"] as const;

/** The dates that were left out, and in a dry run each date's counts. */
export function datesReport(plan: RunPlan, results: JobResult[]): string[] {
  const hasHistory = results.some((result) => result.new !== undefined);
  return results.flatMap(({ id, dates = [], new: isHistory, rebuilt }) => {
    const [loaded = [], failed = [], absent = []] = ["loaded", "failed", "absent"].map((kind) =>
      dates.filter(({ status }) => status === kind),
    );
    const texts = [];
    if (plan.dryRun && loaded.length && !rebuilt && (isHistory !== undefined || !hasHistory)) {
      const names = hasHistory ? COUNTS : COUNTS.slice(0, 1);
      const rows = loaded.map((each) => [each.date, ...names.map((name) => (each[name] ?? 0).toLocaleString("en"))]);
      texts.push(formatTable([id, ...names], rows, [false, ...names.map(Boolean)]));
    }
    if (absent.length) {
      const why = id.startsWith("bronze/") ? "The publisher has no file for" : `${absent[0]?.reason} It passed over`;
      texts.push(`${id}: ${why} ${count(absent.length, "date")}: ${absent.map(({ date }) => date).join(", ")}`);
    }
    if (failed.length) {
      const lines = failed.map(({ date, reason = "" }) => `  ${date}: ${reason.replaceAll("\n", "\n  ")}`);
      texts.push(
        printableLines(`${id} went on without ${count(failed.length, "date")} that failed:\n${lines.join("\n")}`),
      );
    }
    return texts;
  });
}

/** Gives a warning to each result of a run whose join has left a history's later dates stale. */
export function warnOfStaleDates({ datasets }: Project, plan: RunPlan, results: JobResult[], place: string): void {
  for (const result of results) {
    const { stale_dates: dates = [] } = result;
    const reached = (start: Dataset[]) => withDownstream(datasets, start);
    const own = datasets.filter(({ id }) => id === result.id);
    if (!dates.length || !reached(own).some(({ config }) => config.temporal_config)) continue;
    const commands = plan.datasets
      .filter((each) => each.layer === "bronze" && reached([each]).some(({ id }) => id === result.id))
      .map(({ id }) => `\n  lake backfill ${id} --raw --from ${plan.date} --to ${plan.date}${place}`);
    const fix = commands.length ? `Revise them with:${commands.join("")}` : "Run them again.";
    const span = dates.length > 1 ? `${dates[0]} to ${dates.at(-1)}` : dates[0];
    const warning = `It leaves ${count(dates.length, "later date")} stale (${span}), joined with the snapshot before this one.`;
    result.warnings = [...(result.warnings ?? []), `${warning} ${fix}`];
  }
}
