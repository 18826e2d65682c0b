/** Derives how a dataset reads its rows (from the datasets upstream) and its grain (from the datasets downstream). */
import { type Dataset, isStream } from "./dataset";
import type { ChangesSpec, JobSpec } from "./spec/job-types";

/** Returns whether a silver or gold dataset appends or upserts each load, instead of replacing its table. */
export const appendsOrUpserts = ({ layer, config }: Dataset): boolean =>
  layer !== "bronze" && Boolean(config.incremental || config.key_columns);

/** Returns whether rows are only ever appended to the dataset's table. */
export const isAppendOnly = (dataset: Dataset): boolean =>
  (isStream(dataset) || Boolean(dataset.config.incremental)) && !dataset.config.key_columns;

/** Returns `start` and every dataset that is reachable from it through `next`. Each dataset is visited once. */
function reachableFrom(start: Dataset, next: (dataset: Dataset) => Dataset[]): Dataset[] {
  const reached = new Set([start]);
  // A loop over a set also visits the members that are added on the way.
  for (const dataset of reached) for (const other of next(dataset)) reached.add(other);
  return [...reached];
}

/** Returns the format of the change feed that the dataset stores or reads incrementally, or null. */
export function changeFeedOf(dataset: Dataset): ChangesSpec["feed"] {
  const streams = reachableFrom(dataset, ({ config, sources }) =>
    config.incremental || config.temporal_config ? sources.filter(isAppendOnly) : [],
  );
  return streams.find(({ config }) => config.change_format)?.config.change_format ?? null;
}

export function changesSpec(dataset: Dataset): ChangesSpec | null {
  const history = dataset.config.temporal_config;
  const feed = changeFeedOf(dataset);
  if (!history || !(history.changes || feed)) return null;
  const { time = null, order = [], deleted_when = null } = history.changes ?? {};
  return { time, order: [order].flat(), deleted_when, feed, max_days_ahead: history.max_days_ahead ?? null };
}

/** Returns the inputs from which the dataset reads only new rows. A valid config has at most one. */
export const incrementalInputs = (dataset: Dataset): Dataset[] =>
  dataset.config.incremental || changesSpec(dataset) ? dataset.sources.filter(isAppendOnly) : [];

/** Returns whether a downstream dataset keeps the last row of each key, so that row order must be recorded. */
export function needsRowOrder(datasets: Dataset[], dataset: Dataset): boolean {
  const readersOf = (stream: Dataset) =>
    datasets.filter((reader) => reader.sources.includes(stream) && incrementalInputs(reader).includes(stream));
  return reachableFrom(dataset, readersOf).some(
    (reader) => reader !== dataset && !isAppendOnly(reader) && !changeFeedOf(reader),
  );
}

/** Returns the dataset's grain. A snapshot table has the finest grain of the histories that are built from it. */
export function grainOf(datasets: Dataset[], dataset: Dataset): JobSpec["grain"] {
  const inheritsGrain = (candidate: Dataset) =>
    !(candidate.config.temporal_config || isStream(candidate) || appendsOrUpserts(candidate));
  const readersOf = (table: Dataset) =>
    inheritsGrain(table) ? datasets.filter(({ layer, sources }) => layer !== "bronze" && sources.includes(table)) : [];
  const needsTimestamps = reachableFrom(dataset, readersOf).some(
    ({ config }) => config.temporal_config?.grain === "timestamp",
  );
  return needsTimestamps ? "timestamp" : "day";
}
