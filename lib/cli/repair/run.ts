// After a load or a backfill, the repair recomputes every date that is stale in the command's datasets.
import { type Backend, isForced, type JobResult, type RunPlan } from "../../backends/backend";
import type { Dataset } from "../../config/dataset";
import { withDownstream } from "../../config/graph";
import type { Project } from "../../config/project";
import { LakeError } from "../../errors";
import { describeStaleness } from "../../operate/staleness";
import { runWithTaskList } from "../task-list";
import { type RepairAnswer, type RepairPlanner, type RepairRequest, repairPlan, startRepairPlanner } from "./plan";
import { datesWithStatus, mergeRepairs } from "./results";

/** A second round is needed after a forced date, or if another run has changed a table in the meantime. */
const MAX_ROUNDS = 4;

export interface RepairContext {
  backend: Backend;
  project: Project;
  /** The options that point a suggested command at the same warehouse. */
  locationFlags: string;
  /** A planner that is already running, for the first round. */
  planner?: RepairPlanner;
}

/** Runs the repair that follows `plan`. Returns the plan's results, with what the repair did merged into them. */
export async function repairAfter(context: RepairContext, plan: RunPlan, results: JobResult[]): Promise<JobResult[]> {
  const { backend, project, locationFlags } = context;
  const targets = plan.backfill ? withDownstream(project.datasets, plan.named) : plan.datasets;
  const request = plan.backfill ? requestAfterBackfill(targets, results) : requestAfterLoad(plan, results);
  const requested = request.requested ?? {};
  const hasRequests = Object.keys(requested).length > 0;
  const repairs: JobResult[] = [];
  let refused: RepairAnswer["refused"] = {};
  let stale: RepairAnswer["stale"] = {};
  try {
    const real = await backend.warehouse();
    const warehouse = (plan.dryRun && backend.dryRunCopy?.()) || real;
    let hasJobFailed = false;
    for (let round = 1; ; round++) {
      // --force is for the date that the user asked for, and never for the other dates of a repair.
      const force = Object.keys(request.requested ?? {}).some((id) => isForced(plan, id));
      const options = { ...request, only_requested: force, is_dry_run: plan.dryRun };
      const planner = (round === 1 && context.planner) || (await startRepairPlanner(project, warehouse));
      const answer = await planner(targets, options);
      refused = { ...refused, ...answer.refused };
      stale = answer.stale;
      const hasJobs = Object.keys(answer.parts).length > 0;
      if (round > MAX_ROUNDS || hasJobFailed || !(hasJobs || force)) break;
      const id = `${plan.id}-repair${round > 1 ? round : ""}`;
      const forcing = force ? { force: plan.force, forced: plan.forced } : { force: false };
      const jobs = repairPlan(project, answer, { id, ...forcing, dryRun: plan.dryRun }, real.location);
      const ran = hasJobs ? await runWithTaskList(backend, jobs) : [];
      repairs.push(...ran);
      if (ran.some((result) => result.is_plan_outdated)) continue;
      request.requested = {};
      excludeFailures(request, jobs, ran);
      hasJobFailed = ran.some(({ status }) => status !== "succeeded");
    }
  } catch (error) {
    if (!(error instanceof LakeError) || hasRequests || repairs.length) throw error;
    console.error(`Warning: it is not known whether any table is stale. ${error.message}`);
  }
  const merged = mergeRepairs(project, plan, results, { repairs, requested, refused, stale, locationFlags });
  return merged.map((result) => {
    const staleness = stale[result.id];
    // A date that has just failed needs no second message.
    if (!staleness || staleness.dates.every((date) => date === request.excluded_from?.[result.id])) return result;
    const warning = describeStaleness(result.id, staleness, locationFlags);
    return { ...result, stale_dates: staleness.dates, warnings: [...(result.warnings ?? []), warning] };
  });
}

/** Adds a warning to a rebuild's or a restore's result for each table that is stale now. */
export async function warnOfStaleTables(context: RepairContext, plan: RunPlan, results: JobResult[]): Promise<void> {
  const { backend, project, locationFlags } = context;
  const result = results.find(
    ({ id, status }) => plan.named.some((dataset) => dataset.id === id) && status === "succeeded",
  );
  if (!result || plan.dryRun) return;
  const targets = withDownstream(project.datasets, plan.named);
  const warnings = await backend
    .warehouse()
    .then((warehouse) => startRepairPlanner(project, warehouse))
    .then((planner) => planner(targets))
    .then(({ stale }) =>
      Object.entries(stale).map(([id, staleness]) =>
        describeStaleness(id, staleness, locationFlags).replace(/^It is/, `${id} is now`),
      ),
    )
    .catch((error) => {
      if (!(error instanceof LakeError)) throw error;
      return [`It is not known whether the tables downstream are stale. ${error.message}`];
    });
  result.warnings = [...(result.warnings ?? []), ...warnings];
}

/** A dataset's date is left to the repair if its job said so, or if it was skipped only because an input's job did. */
function requestAfterLoad(plan: RunPlan, results: JobResult[]): RepairRequest {
  const byId = new Map(results.map((result) => [result.id, result]));
  const time = results.find(({ run_date }) => run_date?.includes("T"))?.run_date ?? plan.date;
  const requested: Record<string, string[]> = {};
  const excludedFrom: Record<string, string> = {};
  for (const { id, layer, sources } of plan.datasets) {
    const result = byId.get(id);
    if (!result || result.status === "succeeded") continue;
    const blockers = sources.filter((source) => (byId.get(source.id)?.status ?? "succeeded") !== "succeeded");
    // A repair never fetches, so it cannot load a date of a fetch.py that reads other datasets.
    const followsDeferred = layer !== "bronze" && blockers.length && blockers.every((source) => requested[source.id]);
    if (result.is_deferred || followsDeferred) requested[id] = [time];
    else excludedFrom[id] = result.run_date ?? time;
  }
  return { requested, excluded_from: excludedFrom };
}

/** A backfill has no job for an upsert, whose later files must be applied again. The repair does that. */
function requestAfterBackfill(targets: Dataset[], results: JobResult[]): RepairRequest {
  const loaded = new Map(results.map((result) => [result.id, datesWithStatus(result, "loaded")]));
  const requested: Record<string, string[]> = {};
  for (const { id, config, sources } of targets.filter(({ layer }) => layer !== "bronze")) {
    const dates = sources.flatMap((source) => loaded.get(source.id) ?? requested[source.id] ?? []);
    const followsUpsert = sources.some((source) => requested[source.id]);
    if (!loaded.has(id) && dates.length && (config.key_columns || followsUpsert))
      requested[id] = config.key_columns ? dates : dates.toSorted().slice(-1);
  }
  const excluded = results.map((result) => [result.id, datesWithStatus(result, "failed", "absent")]);
  return { requested, excluded: Object.fromEntries(excluded) };
}

/** Keeps the next round from trying the same dates again. */
function excludeFailures(request: RepairRequest, jobs: RunPlan, results: JobResult[]): void {
  request.excluded ??= {};
  for (const result of results) {
    const planned = jobs.backfill?.[result.id]?.dates ?? [];
    const failed = result.status === "succeeded" ? datesWithStatus(result, "failed", "absent") : planned;
    request.excluded[result.id] = [...(request.excluded[result.id] ?? []), ...failed];
  }
}
