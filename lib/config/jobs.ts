import { type Dataset, jobIdOf } from "./dataset";
import type { DatasetConfig, Layer } from "./schema/dataset-schema";

/** What one Glue job runs: a dataset, or the members of a many-table dataset. */
export interface Job {
  id: string;
  layer: Layer;
  name: string;
  /** The config of the first dataset. Members share the settings of the job, such as its schedule and size. */
  config: DatasetConfig;
  datasets: [Dataset, ...Dataset[]];
  hasManyTables: boolean;
  /** The jobs whose tables this job reads. */
  sources: Job[];
}

/** Groups the datasets by job, and keeps their order. A job's `sources` has only jobs of the given datasets. */
export function jobsOf(datasets: Dataset[]): Job[] {
  const jobs = new Map<string, Job>();
  for (const dataset of datasets) {
    const { layer, config, parent } = dataset;
    const { id, name } = parent ?? dataset;
    const job = jobs.get(id);
    if (job) job.datasets.push(dataset);
    else jobs.set(id, { id, layer, name, config, datasets: [dataset], hasManyTables: Boolean(parent), sources: [] });
  }
  for (const job of jobs.values()) {
    const sourceIds = new Set(job.datasets.flatMap(({ sources }) => sources.map(jobIdOf)));
    job.sources = [...sourceIds].flatMap((id) => jobs.get(id) ?? []);
  }
  return [...jobs.values()];
}
