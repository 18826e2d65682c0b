import type { JobResult, RunPlan } from "../../backends/backend";
import type { Dataset } from "../../config/dataset";
import type { DateResult } from "../../config/spec/job-types";

export interface RepairOutcome {
  /** The results of the repair's jobs, in the order in which they ran. */
  repairs: JobResult[];
  requested: Record<string, string[]>;
  refused: Record<string, string>;
}

export const datesWithStatus = ({ dates = [] }: JobResult, ...statuses: DateResult["status"][]): string[] =>
  dates.filter(({ status }) => statuses.includes(status)).map(({ date }) => date);

/** Returns one result for each dataset that the command or its repair loaded, in run order where it has one. */
export function mergeRepairs(
  targets: Dataset[],
  plan: RunPlan,
  results: JobResult[],
  outcome: RepairOutcome,
): JobResult[] {
  // A job that only replayed dates for its readers has nothing to report.
  const hasNews = (repair: JobResult) => repair.status !== "succeeded" || repair.dates?.length;
  const repairs = outcome.repairs.filter((repair) => hasNews(repair) && !repair.is_plan_outdated);
  const ids = new Set([...results, ...repairs].map(({ id }) => id));
  return [...ids].map((id) => {
    const own = results.find((result) => result.id === id);
    const ownRepairs = repairs.filter((repair) => repair.id === id);
    const isRequested = Boolean(outcome.requested[id]);
    const [first] = ownRepairs;
    if (!first) return isRequested ? explainSkip(own as JobResult, outcome.refused[id], targets) : (own as JobResult);
    const base = own && !isRequested ? own : { ...first, warnings: [] };
    return withRepairs(base, ownRepairs, plan, outcome.requested[id] ?? []);
  });
}

function explainSkip(result: JobResult, refusal: string | undefined, targets: Dataset[]): JobResult {
  const config = targets.find(({ id }) => id === result.id)?.config;
  if (refusal) return { ...result, reason: refusal };
  if (config?.temporal_config || config?.incremental) return result;
  return { ...result, reason: "It holds a later date, and a table without history never goes back in time." };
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
