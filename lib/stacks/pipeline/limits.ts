import { groupsOf, wavesOf } from "../../config/graph";
import type { Project } from "../../config/project";
import { UsageError } from "../../errors";
import { EVENTS_PER_CRAWL } from "./dataset-machine";
import type { Flow } from "./states";

const MAX_EVENTS = 25_000;
// A template may have 1,000,000 bytes, and holds the dashboard and the schedules too.
const MAX_DEFINITION_BYTES = 850_000;
const SCHEDULE_BYTES = 1000;
// A stack may have 500 resources.
const MAX_SCHEDULES = 150;

/** The most events that an execution of the pipeline can have, with every dataset named and every retry used. */
export function maxHistoryEvents({ datasets }: Project): number {
  const groups = groupsOf(datasets);
  return 200 + datasets.length * 32 + groups.length * 42 + groups.flatMap(wavesOf).length * 4;
}

/** Refuses at synth what AWS would refuse at deployment or, worse, halfway through a run. */
export function requireWithinLimits(project: Project, definition: Flow, scheduleCount: number): void {
  const splitAdvice = "Split the datasets over several projects, each with its own etl_resource_prefix.";
  const requireAtMost = (label: string, amount: number, limit: number, fix: string) => {
    if (amount > limit)
      throw new UsageError(
        `${label}: ${amount.toLocaleString("en")}, where AWS's limits allow ${limit.toLocaleString("en")}. ${fix}`,
      );
  };
  const tooMany = `${project.datasets.length} datasets are too many for one state machine.`;
  requireAtMost(`${tooMany} Events in a run's history`, maxHistoryEvents(project), MAX_EVENTS, splitAdvice);
  // In the template it is a JSON string, with its quotes escaped.
  requireAtMost(
    `${tooMany} Bytes in its definition`,
    JSON.stringify(JSON.stringify(definition)).length,
    MAX_DEFINITION_BYTES - scheduleCount * SCHEDULE_BYTES,
    splitAdvice,
  );
  requireAtMost("Different schedules", scheduleCount, MAX_SCHEDULES, "Give more datasets the same schedule.");
  for (const { id, tables } of project.datasets) {
    requireAtMost(
      `Tables in ${id}`,
      tables.length,
      Math.floor(MAX_EVENTS / EVENTS_PER_CRAWL) - 3,
      "Split it into several datasets.",
    );
  }
}
