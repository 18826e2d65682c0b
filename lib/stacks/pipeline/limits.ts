import { connectedGroups, splitIntoWaves } from "../../config/graph";
import { jobsOf } from "../../config/jobs";
import type { Project } from "../../config/project";
import { UsageError } from "../../errors";
import type { Flow } from "./states";

export const MAX_EVENTS = 25_000;
// A CloudFormation template is limited to 1,000,000 bytes, and must also hold the dashboard and the schedules.
const MAX_DEFINITION_BYTES = 850_000;
const SCHEDULE_BYTES = 1000;
// A stack is limited to 500 resources.
const MAX_SCHEDULES = 150;
// States.Base64Encode accepts 10,000 characters for a job's arguments, which may hold the status of each source.
const MAX_UPSTREAM_STATUSES = 80;

/**
 * Returns the maximum number of history events in a pipeline execution that names every dataset and uses every retry.
 */
export function maxHistoryEvents({ datasets }: Project): number {
  const jobs = jobsOf(datasets);
  const groups = connectedGroups(jobs);
  return 200 + jobs.length * 32 + groups.length * 42 + groups.flatMap(splitIntoWaves).length * 4;
}

/** Throws at synth time if the project exceeds an AWS limit that would fail the deployment or, worse, a run. */
export function requireWithinLimits(project: Project, definition: Flow, scheduleCount: number): void {
  const splitAdvice = "Split the datasets over several projects, each with its own etl_resource_prefix.";
  const requireAtMost = (label: string, amount: number, limit: number, fix: string) => {
    if (amount > limit)
      throw new UsageError(
        `${label}: ${amount.toLocaleString("en")}, but AWS limits allow at most ${limit.toLocaleString("en")}. ${fix}`,
      );
  };
  const jobs = jobsOf(project.datasets);
  const tooMany = `${jobs.length} datasets are too many for one state machine.`;
  requireAtMost(`${tooMany} Events in an execution's history`, maxHistoryEvents(project), MAX_EVENTS, splitAdvice);
  // The template holds the definition as a JSON string, so the escaped quotes count too.
  requireAtMost(
    `${tooMany} Bytes in the state machine's definition`,
    JSON.stringify(JSON.stringify(definition)).length,
    MAX_DEFINITION_BYTES - scheduleCount * SCHEDULE_BYTES,
    splitAdvice,
  );
  requireAtMost("Distinct schedules", scheduleCount, MAX_SCHEDULES, "Give more datasets the same schedule.");
  for (const { id, hasManyTables, sources } of jobs) {
    const statuses = sources.filter((source) => hasManyTables || source.hasManyTables);
    requireAtMost(`Source datasets of ${id}`, statuses.length, MAX_UPSTREAM_STATUSES, "Split the dataset.");
  }
}
