import { UsageError } from "../errors";
import type { Dataset } from "./dataset";
import type { Job } from "./jobs";
import { suggest } from "./problems";
import type { Project } from "./project";
import { ownEntry } from "./read/members";
import { lookUpDatasets } from "./references";
import { DEFAULT_BACKFILL_MINUTES, JOB_DEFAULTS } from "./schema/job-schema";
import type { RootConfig } from "./schema/root-schema";

export type Environment = Required<Omit<EnvironmentConfig, OptionalKey>> &
  Pick<EnvironmentConfig, OptionalKey> & { name: string };

type OptionalKey = "account" | "region" | "lake_formation";

type EnvironmentConfig = RootConfig["environments"][string];

/** A project with the prefixes and overrides of one environment applied. */
export interface Deployment extends Project {
  environment: Environment;
}

export function resolveEnvironments(root: RootConfig): Environment[] {
  return Object.entries(root.environments).map(([name, config]) => ({
    ...config,
    name,
    etl_resource_prefix:
      config.etl_resource_prefix ??
      (name === "prod" ? root.etl_resource_prefix : `${root.etl_resource_prefix}-${name}`),
    database_prefix:
      config.database_prefix ?? (name === "prod" ? root.database_prefix : `${root.database_prefix}_${name}`),
    schedules_enabled: config.schedules_enabled ?? name !== "dev",
  }));
}

export function inEnvironment(project: Project, name: string): Deployment {
  const environment = resolveEnvironments(project.config).find((candidate) => candidate.name === name);
  if (!environment) {
    throw new UsageError(
      `"${name}" is not an environment in config.json. ${suggest(name, Object.keys(project.config.environments))}`,
    );
  }
  const { etl_resource_prefix, database_prefix } = environment;
  const datasets = applyOverrides(project.datasets, environment);
  const vars = { ...project.config.vars, ...environment.vars };
  const config = { ...project.config, etl_resource_prefix, database_prefix, vars };
  return { ...project, config, datasets, environment };
}

export function applyOverrides(original: Dataset[], environment: Environment): Dataset[] {
  const datasets = structuredClone(original);
  if (environment.name !== "prod") {
    for (const { config } of datasets) {
      if (config.dynamodb_sync) config.dynamodb_sync.table += `-${environment.name}`;
    }
  }
  for (const [reference, override] of Object.entries(environment.datasets)) {
    const found = lookUpDatasets(datasets, reference);
    if (typeof found === "string") continue;
    for (const dataset of found) applyOverride(dataset, override);
  }
  return datasets;
}

function applyOverride({ config, tables }: Dataset, override: Environment["datasets"][string]): void {
  const { schedule, kafka: { topics, ...kafka } = {}, incoming_files, database, ...settings } = override;
  const expression = schedule?.expression ?? config.schedule?.expression;
  const topic = ownEntry(topics, tables[0]?.key ?? "");
  Object.assign(config, settings);
  Object.assign(config.kafka ?? {}, kafka, topic && { topic });
  Object.assign(config.incoming_files ?? {}, incoming_files);
  Object.assign(config.database ?? {}, database);
  if (expression) config.schedule = { time_zone: "UTC", enabled: true, ...config.schedule, ...schedule, expression };
}

/**
 * Returns whether the dataset's job runs continuously. If an environment's schedules are disabled, nothing may run
 * unattended, so a continuous job stops like any other job.
 */
export const isContinuous = ({ environment }: Deployment, { config }: Dataset | Job): boolean =>
  Boolean(config.continuous) && environment.schedules_enabled;

/** Returns the timeout of a backfill, a rebuild or an import, which may read years of snapshots in one job. */
export function backfillMinutes({ config }: Dataset | Job): number {
  return config.backfill_timeout_minutes ?? Math.max(DEFAULT_BACKFILL_MINUTES, config.timeout_minutes ?? 0);
}

export function glueSettings(root: RootConfig, { config }: Dataset | Job) {
  const { data_size_category = JOB_DEFAULTS.data_size_category, ...settings } = { ...JOB_DEFAULTS, ...config };
  return { ...settings, ...root.worker_sizes[data_size_category] };
}
