/** How rows reach a dataset, which follows from those upstream of it, and in which grain, from those downstream. */
import { type Dataset, isStream } from "./dataset";
import type { ChangesSpec, JobSpec } from "./spec/job-types";

/** Silver or plain gold that adds each load to what it has. */
export const isBatched = ({ layer, config }: Dataset): boolean =>
  layer !== "bronze" && Boolean(config.incremental || config.key_columns);

/** Its table only ever gains rows. */
export const grows = (dataset: Dataset): boolean =>
  (isStream(dataset) || Boolean(dataset.config.incremental)) && !dataset.config.key_columns;

/** The datasets that `next` leads to, directly or not, and the start. It visits each once, however many paths lead to it. */
function reachedFrom(start: Dataset, next: (dataset: Dataset) => Dataset[]): Dataset[] {
  const reached = new Set([start]);
  // A loop over a set also visits the members that are added on the way.
  for (const dataset of reached) for (const other of next(dataset)) reached.add(other);
  return [...reached];
}

/** The change feed whose rows it has or takes. */
export function feedOf(dataset: Dataset): ChangesSpec["feed"] {
  const streams = reachedFrom(dataset, ({ config, sources }) =>
    config.incremental || config.temporal_config ? sources.filter(grows) : [],
  );
  return streams.find(({ config }) => config.change_format)?.config.change_format ?? null;
}

export function changesOf(dataset: Dataset): ChangesSpec | null {
  const [history, feed] = [dataset.config.temporal_config, feedOf(dataset)];
  if (!history || !(history.changes || feed)) return null;
  const { time = null, order = [], deleted_when = null } = history.changes ?? {};
  return { time, order: [order].flat(), deleted_when, feed, max_days_ahead: history.max_days_ahead ?? null };
}

/** The inputs of which it reads only what they have gained. A sound config has at most one. */
export const gainedBy = (dataset: Dataset): Dataset[] =>
  dataset.config.incremental || changesOf(dataset) ? dataset.sources.filter(grows) : [];

/** Whether a key's later row wins downstream of it, so that the order of its rows must be known. */
export function isReadInOrder(datasets: Dataset[], dataset: Dataset): boolean {
  const readersOf = (stream: Dataset) =>
    datasets.filter((reader) => reader.sources.includes(stream) && gainedBy(reader).includes(stream));
  return reachedFrom(dataset, readersOf).some((each) => each !== dataset && !grows(each) && !feedOf(each));
}

/** A table of snapshots has the finest grain of the histories that are made from it. */
export function grainOf(datasets: Dataset[], dataset: Dataset): JobSpec["grain"] {
  const takesReadersGrain = (each: Dataset) => !(each.config.temporal_config || isStream(each) || isBatched(each));
  const readersOf = (table: Dataset) =>
    takesReadersGrain(table)
      ? datasets.filter(({ layer, sources }) => layer !== "bronze" && sources.includes(table))
      : [];
  const hasTimes = reachedFrom(dataset, readersOf).some(({ config }) => config.temporal_config?.grain === "timestamp");
  return hasTimes ? "timestamp" : "day";
}
