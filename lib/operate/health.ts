import type { Backend, Crash, JobResult } from "../backends/backend";
import { type Dataset, jobIdOf } from "../config/dataset";
import type { Deployment } from "../config/environment";
import type { Job } from "../config/jobs";
import type { Project } from "../config/project";
import { JOB_DEFAULTS } from "../config/schema/job-schema";
import { formatCount, formatMinute } from "../format";
import { dueAfter, type Timing } from "./due";
import type { DatasetState } from "./responses";
import { describeStaleness } from "./staleness";

export type Health = ReturnType<typeof computeHealth>;

/** Returns the health of each dataset. `facts` must be in the same order as `datasets`. */
export async function assessHealth(
  project: Project | Deployment,
  backend: Backend,
  datasets: Dataset[],
  facts: DatasetState[],
  locationFlags = "",
): Promise<Health[]> {
  const jobIds = [...new Set(datasets.map(jobIdOf))];
  const crashes = await Promise.all(jobIds.map((id) => backend.lastCrash(id)));
  return datasets.map((dataset, index) => {
    const crash = crashes[jobIds.indexOf(jobIdOf(dataset))];
    return computeHealth(project, dataset, facts[index] as DatasetState, crash, new Date(), locationFlags);
  });
}

export function computeHealth(
  project: Project | Deployment,
  dataset: Dataset,
  facts: DatasetState,
  crash: Crash | undefined,
  now: Date,
  locationFlags = "",
) {
  const { last_success: success, tables, lag, stale } = facts;
  const isScheduled = !("environment" in project) || project.environment.schedules_enabled;
  const startMillis = (run?: { started_at?: string } | null) => Date.parse(run?.started_at ?? "") || 0;
  // If a job wrote its own result, that result has a later start time than Glue's record, and has more detail.
  const run: Partial<JobResult> | null =
    crash && startMillis(crash) > startMillis(facts.last_run) ? { status: "failed", ...crash } : facts.last_run;
  const due =
    success && isScheduled
      ? dueAfter(timingsOf(project.datasets), project.datasets.indexOf(dataset), new Date(startMillis(success)))
      : Number.POSITIVE_INFINITY;
  const olderTable = tables.find(({ holds, latest_date }) => holds !== latest_date);
  const sum = (key: "rows" | "files" | "bytes") =>
    tables.some((table) => table[key] !== null) ? tables.reduce((total, table) => total + (table[key] ?? 0), 0) : null;
  // The first state that applies is the dataset's status.
  const states = {
    failed: run?.status === "failed",
    damaged: tables.some(({ damage }) => damage),
    overdue: due < +now,
    stale: Boolean(stale),
    "never loaded": tables.some(({ version }) => version === null),
    "needs maintenance": tables.some(({ flaw }) => flaw),
    "holds older": Boolean(olderTable),
    ok: true,
  };
  return {
    id: dataset.id,
    status: Object.entries(states).find(([, applies]) => applies)?.[0] as keyof typeof states,
    last_run: run && {
      run_id: run.run_id,
      run_date: run.run_date,
      started_at: run.started_at,
      status: run.status,
      // The job left its date to the repair, so the reason that it gave no longer applies.
      reason: run.is_deferred ? undefined : run.reason,
    },
    age_seconds: success && Math.max(0, Math.round((+now - startMillis(success)) / 1000)),
    overdue_since: states.overdue ? new Date(due).toISOString() : null,
    older_snapshot: olderTable ? { holds: olderTable.holds, latest: olderTable.latest_date } : null,
    stale: stale
      ? {
          dates: stale.dates,
          is_repairable: !stale.obstacle,
          reason: describeStaleness(dataset.id, stale, locationFlags, facts.repair_refusal),
        }
      : null,
    unchanged_since: success?.unchanged_since ?? null,
    damaged_results: facts.damaged_results,
    lag,
    rows: sum("rows"),
    files: sum("files"),
    bytes: sum("bytes"),
    failed_expectations: (success?.tables ?? []).flatMap(({ name: table, expectations = [] }) =>
      expectations.filter(({ violations }) => violations).map((outcome) => ({ table, ...outcome })),
    ),
    tables,
  };
}

/** Returns the schedule, timeout and sources of each dataset or job. */
export function timingsOf(nodes: (Dataset | Job)[]): (Timing & { id: string })[] {
  return nodes.map(({ id, config: { schedule, timeout_minutes = JOB_DEFAULTS.timeout_minutes }, sources }) => {
    return { id, schedule, timeout_minutes, sources: sources.map((source) => nodes.indexOf(source)) };
  });
}

/** Returns the sentences that explain a dataset's health. */
export function healthNotes({
  id,
  last_run: run,
  overdue_since,
  older_snapshot: older,
  stale,
  unchanged_since,
  damaged_results = [],
  lag,
  failed_expectations,
  tables,
}: Health): string[] {
  return [
    run?.reason && `Its last run ${run.status === "failed" ? "failed" : "was skipped"}. ${run.reason}`,
    ...tables.map(({ damage }) => damage),
    ...damaged_results.map(
      (file) => `${file} is damaged, so that run's outcome is not known. The file may be deleted.`,
    ),
    overdue_since && `According to its schedule, it should have loaded by ${formatMinute(overdue_since)} UTC.`,
    stale?.reason,
    unchanged_since &&
      `Its source has had the same content since ${unchanged_since}, which exceeds max_unchanged_days.`,
    ...tables.map(({ name, flaw }) => flaw && `${name} ${flaw}. Rewrite it with: lake maintain ${id}`),
    older &&
      `After a late load, it holds the snapshot of ${older.holds} instead of the latest snapshot, ${older.latest}. The next run fixes this: lake run ${id}`,
    lag && `Its lag ${lag.as_of === "now" ? "is" : "after its last run was"} ${formatCount(lag.messages, "message")}.`,
    ...failed_expectations.map(
      ({ table, name, violations, on_violation }) =>
        `The expectation "${name}" on ${table} has ${formatCount(violations, "violation")} (${on_violation}).`,
    ),
  ].filter((note): note is string => Boolean(note));
}
