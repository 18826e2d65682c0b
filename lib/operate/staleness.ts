import { formatCount, formatSpan } from "../format";
import type { Obstacle, Staleness } from "./responses";

/**
 * Says which dates of a dataset are stale, why, and what to do. `locationFlags` points the commands at the warehouse,
 * and `refusal` is the reason why the last repair did not load the dates.
 */
export function describeStaleness(id: string, stale: Staleness, locationFlags = "", refusal?: string | null): string {
  const { dates, changed_inputs: changed, missed_inputs: missed, stale_inputs: waiting, obstacle } = stale;
  const command = (text: string) => `\n    ${text}${locationFlags}`;
  const causes = [
    changed.length && `${changed.join(" and ")} ${changed.length > 1 ? "have" : "has"} changed since it was loaded`,
    missed.length && `it missed a load of ${missed.join(" and ")}`,
    waiting.length && `it reads ${waiting.join(" and ")}, which ${waiting.length > 1 ? "are" : "is"} stale`,
  ].filter(Boolean);
  const summary = `It is stale on ${formatCount(dates.length, "date")} (${formatSpan(dates)}), because ${causes.join(", and ")}.`;
  const accept = `To keep its rows as they are:${command(`lake status --accept ${id}`)}`;
  if (obstacle) return `${summary}\n  A run cannot repair ${describeObstacle(obstacle, locationFlags)}\n  ${accept}`;
  if (!changed.length && !missed.length) return `${summary} The run that repairs that input repairs this table too.`;
  if (!refusal) return `${summary} The next run repairs it:${command(`lake run ${id}`)}`;
  const force = command(`lake run ${id} --date ${dates[0]} --force`);
  return `${summary}\n  ${refusal}\n  Load the right file under that date. To override a guard instead:${force}\n  ${accept}`;
}

/** Returns the end of a sentence: the date, why it cannot be loaded, and the commands that load it. */
export function describeObstacle({ date, reason, commands }: Obstacle, locationFlags: string): string {
  const fix = commands.map((command) => `\n    ${command}${locationFlags}`).join("");
  return `${date}, because ${reason}.${fix && `\n  To fix it:${fix}`}`;
}
