import { UsageError } from "../errors";
import type { Dataset } from "./dataset";
import { lookUp } from "./graph";
import { suggest } from "./problems";
import type { Project } from "./project";
import { BACKFILL_MINUTES, JOB_DEFAULTS } from "./schema/job-schema";
import type { RootConfig } from "./schema/root-schema";

export type Environment = Required<Omit<EnvironmentConfig, Unset>> & Pick<EnvironmentConfig, Unset> & { name: string };

type Unset = "account" | "region" | "lake_formation";

type EnvironmentConfig = RootConfig["environments"][string];

/** A project as one environment has it: with that environment's prefixes, and its overrides applied. */
export interface Deployment extends Project {
  environment: Environment;
}

export function environmentsOf(root: RootConfig): Environment[] {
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
  const environment = environmentsOf(project.config).find((each) => each.name === name);
  if (!environment) {
    throw new UsageError(
      `"${name}" is not an environment in config.json. ${suggest(name, Object.keys(project.config.environments))}`,
    );
  }
  const { etl_resource_prefix, database_prefix } = environment;
  const datasets = overridden(project.datasets, environment);
  const vars = { ...project.config.vars, ...environment.vars };
  const config = { ...project.config, etl_resource_prefix, database_prefix, vars };
  return { ...project, config, datasets, environment };
}

export function overridden(original: Dataset[], environment: Environment): Dataset[] {
  const datasets = structuredClone(original);
  for (const { config } of environment.name === "prod" ? [] : datasets) {
    if (config.dynamodb_sync) config.dynamodb_sync.table += `-${environment.name}`;
  }
  for (const [reference, { schedule, kafka, incoming_files, database, ...settings }] of Object.entries(
    environment.datasets,
  )) {
    const dataset = lookUp(datasets, reference);
    if (typeof dataset === "string") continue;
    const expression = schedule?.expression ?? dataset.config.schedule?.expression;
    Object.assign(dataset.config, settings);
    Object.assign(dataset.config.kafka ?? {}, kafka);
    Object.assign(dataset.config.incoming_files ?? {}, incoming_files);
    Object.assign(dataset.config.database ?? {}, database);
    if (expression)
      dataset.config.schedule = {
        time_zone: "UTC",
        enabled: true,
        ...dataset.config.schedule,
        ...schedule,
        expression,
      };
  }
  return datasets;
}

/** Where schedules are off, nothing is to run by itself, so such a job ends like any other. */
export const isContinuous = ({ environment }: Deployment, { config }: Dataset): boolean =>
  Boolean(config.continuous) && environment.schedules_enabled;

/** The timeout of a backfill, a rebuild or an import, which may read years of snapshots in one job. */
export function backfillMinutes({ config }: Dataset): number {
  return config.backfill_timeout_minutes ?? Math.max(BACKFILL_MINUTES, config.timeout_minutes ?? 0);
}

export function glueSettings(root: RootConfig, { config }: Dataset) {
  const { data_size_category = JOB_DEFAULTS.data_size_category, ...settings } = { ...JOB_DEFAULTS, ...config };
  return { ...settings, ...root.worker_sizes[data_size_category] };
}
