import { type JobResult, type RunPlan, skippedResult } from "../../backends/backend";
import type { Project } from "../../config/project";
import type { DateResult } from "../../config/spec/job-types";
import { describeObstacle } from "../../operate/staleness";
import type { RepairAnswer } from "./plan";

export interface RepairOutcome extends Pick<RepairAnswer, "refused" | "stale"> {
  /** The results of the repair's jobs, in the order in which they ran. */
  repairs: JobResult[];
  requested: Record<string, string[]>;
  locationFlags: string;
}

export const datesWithStatus = ({ dates = [] }: JobResult, ...statuses: DateResult["status"][]): string[] =>
  dates.filter(({ status }) => statuses.includes(status)).map(({ date }) => date);

/** Returns one result for each dataset that the command loaded, that its repair loaded, or that is still stale. */
export function mergeRepairs(
  project: Project,
  plan: RunPlan,
  results: JobResult[],
  outcome: RepairOutcome,
): JobResult[] {
  // A job that only replayed dates for its readers has nothing to report.
  const hasNews = (repair: JobResult) => repair.status !== "succeeded" || repair.dates?.length;
  const repairs = outcome.repairs.filter((repair) => hasNews(repair) && !repair.is_plan_outdated);
  return project.datasets.flatMap((dataset) => {
    const { id } = dataset;
    const own = results.find((result) => result.id === id);
    const ownRepairs = repairs.filter((repair) => repair.id === id);
    const requested = outcome.requested[id];
    const [firstRepair] = ownRepairs;
    let result = own ?? (outcome.stale[id] && skippedResult(id, "The command has no date for it."));
    if (firstRepair) {
      const base = own && !requested ? own : { ...firstRepair, warnings: [] };
      result = withRepairs(base, ownRepairs, plan, requested ?? []);
    } else if (own && requested && !dataset.config.temporal_config) {
      result = { ...own, reason: "It holds a later date, and a table without history never goes back in time." };
    }
    const refusal = outcome.refused[id];
    if (!refusal) return result ?? [];
    const reason = `It cannot load ${describeObstacle(refusal, outcome.locationFlags)}`;
    return { rows: null, ...result, id, status: "failed", reason };
  });
}

function withRepairs(result: JobResult, repairs: JobResult[], plan: RunPlan, requested: string[]): JobResult {
  const merged: JobResult = {
    ...result,
    revised_dates: [...new Set(repairs.flatMap((repair) => datesWithStatus(repair, "loaded")))].sort(),
    warnings: [...new Set([result, ...repairs].flatMap(({ warnings = [] }) => warnings))],
  };
  if (result.status === "failed") return merged;
  const stopped = repairs.find(({ status }) => status !== "succeeded");
  if (stopped) return { ...merged, status: stopped.status, reason: stopped.reason, log: stopped.log };
  // The command fails for a date that it asked for or made stale. An older refusal must not fail every later run.
  const isOwnDate = (date: string) => requested.includes(date) || (!plan.backfill && date >= plan.date.slice(0, 10));
  const refusal = repairs
    .flatMap(({ dates = [] }) => dates)
    .find(({ date, status }) => status === "failed" && isOwnDate(date));
  if (!refusal) return merged;
  const warnings = merged.warnings?.filter((warning) => !warning.endsWith(refusal.reason ?? ""));
  return { ...merged, status: "failed", reason: `${refusal.date}: ${refusal.reason}`, warnings };
}
