import { nextFiring } from "../config/schema/schedule";

/** If the publisher refuses a scheduled download before `cutoff` UTC, the download is retried after `minutes`. */
export const DOWNLOAD_RETRY = { times: 4, minutes: 60, cutoff: "22:45" };

/** The settings that decide when a dataset becomes overdue. */
export interface Timing {
  schedule?: { expression: string; time_zone: string; enabled: boolean };
  timeout_minutes: number;
  /** The indexes of the dataset's sources in the same list. */
  sources: number[];
}

/**
 * Returns the time in milliseconds by which the dataset at `index` should have loaded again. That is the first run after
 * `since` of its own schedule or an upstream schedule, plus the timeouts of the jobs along the way.
 */
export function dueAfter(timings: Timing[], index: number, since: Date): number {
  const deadlines: number[] = [];
  for (const { schedule, timeout_minutes, sources } of timings.slice(0, index + 1)) {
    const nextRun = schedule?.enabled ? nextFiring(schedule, since) : undefined;
    const sourceDeadlines = sources.map((source) => deadlines[source] ?? 0);
    const start = Math.min(nextRun?.getTime() ?? Number.POSITIVE_INFINITY, ...sourceDeadlines);
    deadlines.push(start + timeout_minutes * 60_000);
  }
  return deadlines[index] ?? Number.POSITIVE_INFINITY;
}
