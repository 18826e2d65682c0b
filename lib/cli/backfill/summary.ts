import type { JobResult, RunPlan } from "../../backends/backend";
import { formatCount } from "../../format";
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
