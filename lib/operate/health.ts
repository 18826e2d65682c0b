import type { Backend, Crash, JobResult } from "../backends/backend";
import type { Dataset } from "../config/dataset";
import type { Deployment } from "../config/environment";
import type { Project } from "../config/project";
import { JOB_DEFAULTS } from "../config/schema/job-schema";
import { count, minute } from "../format";
import type { Facts } from "./responses";
import { dueAfter, type Timing } from "./due";

export type Health = ReturnType<typeof healthOf>;

/** `facts` are in the order of the datasets. */
export function assess(
  project: Project | Deployment,
  backend: Backend,
  datasets: Dataset[],
  facts: Facts[],
): Promise<Health[]> {
  return Promise.all(
    datasets.map(async (each, index) =>
      healthOf(project, each, facts[index] as Facts, await backend.lastCrash(each.id), new Date()),
    ),
  );
}

export function healthOf(
  project: Project | Deployment,
  dataset: Dataset,
  facts: Facts,
  crash: Crash | undefined,
  now: Date,
) {
  const { last_success: success, tables, lag } = facts;
  const scheduled = !("environment" in project) || project.environment.schedules_enabled;
  const time = (run?: { started_at?: string } | null) => Date.parse(run?.started_at ?? "") || 0;
  // A job's own result is stamped after Glue started it, and says more.
  const run: Partial<JobResult> | null =
    crash && time(crash) > time(facts.last_run) ? { status: "failed", ...crash } : facts.last_run;
  const due =
    success && scheduled
      ? dueAfter(timingsOf(project), project.datasets.indexOf(dataset), new Date(time(success)))
      : Number.POSITIVE_INFINITY;
  const stale = tables.find(({ holds, latest_date }) => holds !== latest_date);
  const sum = (key: "rows" | "files" | "bytes") =>
    tables.some((table) => table[key] !== null) ? tables.reduce((total, table) => total + (table[key] ?? 0), 0) : null;
  const states = {
    failed: run?.status === "failed",
    damaged: tables.some(({ damage }) => damage),
    overdue: due < +now,
    "never loaded": tables.some(({ version }) => version === null),
    "needs maintenance": tables.some(({ flaw }) => flaw),
    "holds older": Boolean(stale),
    ok: true,
  };
  return {
    id: dataset.id,
    status: Object.entries(states).find(([, holds]) => holds)?.[0] as keyof typeof states,
    last_run: run && {
      run_id: run.run_id,
      run_date: run.run_date,
      started_at: run.started_at,
      status: run.status,
      reason: run.reason,
    },
    age_seconds: success && Math.max(0, Math.round((+now - time(success)) / 1000)),
    overdue_since: states.overdue ? new Date(due).toISOString() : null,
    older_snapshot: stale ? { holds: stale.holds, latest: stale.latest_date } : null,
    damaged_results: facts.damaged_results,
    lag,
    rows: sum("rows"),
    files: sum("files"),
    bytes: sum("bytes"),
    failed_expectations: (success?.tables ?? []).flatMap(({ name: table, expectations = [] }) =>
      expectations.filter(({ violations }) => violations).map((each) => ({ table, ...each })),
    ),
    tables,
  };
}

export function timingsOf({ datasets }: Project): (Timing & { id: string })[] {
  return datasets.map(({ id, config: { schedule, timeout_minutes = JOB_DEFAULTS.timeout_minutes }, sources }) => {
    return { id, schedule, timeout_minutes, sources: sources.map((source) => datasets.indexOf(source)) };
  });
}

/** What a person should know of it, in sentences. */
export function notesOn({
  id,
  last_run: run,
  overdue_since,
  older_snapshot: older,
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
    overdue_since && `By its schedule it should have loaded by ${minute(overdue_since)} UTC.`,
    ...tables.map(({ name, flaw }) => flaw && `${name} ${flaw}. Rewrite it with: lake maintain ${id}`),
    older &&
      `A backfill left it holding ${older.holds}, and its latest snapshot is of ${older.latest}. Its next load mends that; to do it now, see: lake history ${id}`,
    lag && `Its lag ${lag.as_of === "now" ? "is" : "after its last run was"} ${count(lag.messages, "message")}.`,
    ...failed_expectations.map(
      ({ table, name, violations, on_violation }) =>
        `"${name}" of ${table} has ${count(violations, "violation")} (${on_violation}).`,
    ),
  ].filter((note): note is string => Boolean(note));
}
