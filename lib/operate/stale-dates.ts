import type { Dataset } from "../config/dataset";
import { withDownstream } from "../config/graph";
import { formatCount } from "../format";

/** Says which later dates of a join a late load has left out of date. They matter only if a history keeps them. */
export function describeStaleDates(datasets: Dataset[], join: Dataset, dates: string[] = []): string | undefined {
  if (!dates.length || !withDownstream(datasets, [join]).some(({ config }) => config.temporal_config)) return undefined;
  const span = dates.length > 1 ? `${dates[0]} to ${dates.at(-1)}` : dates[0];
  return `This load leaves ${formatCount(dates.length, "later date")} stale (${span}), because the join for those dates used an older snapshot.`;
}
