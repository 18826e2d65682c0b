import { UsageError } from "../errors";
import type { Dataset } from "./dataset";
import { lookUp } from "./graph";
import { JOB_DEFAULTS } from "./job-schema";
import { sqlName } from "./names";
import { type Report, suggest } from "./problems";
import type { Project } from "./project";
import type { RootConfig } from "./root-schema";
import { checkKafka, isStream } from "./stream-config";

export type Environment = Required<Omit<EnvironmentConfig, "account" | "region">> &
  Pick<EnvironmentConfig, "account" | "region"> & { name: string };

type EnvironmentConfig = RootConfig["environments"][string];

/** A project as one environment has it: with that environment's prefixes, and its overrides applied. */
export interface Deployment extends Project {
  environment: Environment;
}

function environmentsOf(root: RootConfig): Environment[] {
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
  return { ...project, config: { ...project.config, etl_resource_prefix, database_prefix }, datasets, environment };
}

function overridden(original: Dataset[], environment: Environment): Dataset[] {
  const datasets = structuredClone(original);
  for (const { config } of environment.name === "prod" ? [] : datasets) {
    if (config.dynamodb_sync) config.dynamodb_sync.table += `-${environment.name}`;
  }
  for (const [reference, { schedule, kafka, incoming_files, ...settings }] of Object.entries(environment.datasets)) {
    const dataset = lookUp(datasets, reference);
    if (typeof dataset === "string") continue;
    const expression = schedule?.expression ?? dataset.config.schedule?.expression;
    Object.assign(dataset.config, settings);
    Object.assign(dataset.config.kafka ?? {}, kafka);
    Object.assign(dataset.config.incoming_files ?? {}, incoming_files);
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

export function glueSettings(root: RootConfig, { config }: Dataset) {
  const { data_size_category = JOB_DEFAULTS.data_size_category, ...settings } = { ...JOB_DEFAULTS, ...config };
  return { ...settings, ...root.worker_sizes[data_size_category] };
}

export function checkEnvironments(config: Partial<RootConfig>, datasets: Dataset[], report: Report): void {
  if (!config.environments || !config.etl_resource_prefix || !config.database_prefix || !config.worker_sizes) return;
  const environments = environmentsOf(config as RootConfig);
  for (const [index, environment] of environments.entries()) {
    const path = ["environments", environment.name];
    const inSameAccount = environments
      .slice(0, index)
      .filter(({ account }) => account === environment.account || !account || !environment.account);
    for (const key of ["etl_resource_prefix", "database_prefix"] as const) {
      const twin = inSameAccount.find((other) => sqlName(other[key]) === sqlName(environment[key]));
      if (twin)
        report(
          [...path, key],
          `"${environment[key]}" is also ${twin.name}'s. Give the two different prefixes, or different accounts.`,
        );
    }
    for (const [reference, override] of Object.entries(environment.datasets)) {
      const dataset = lookUp(datasets, reference);
      const at = [...path, "datasets", reference];
      if (typeof dataset === "string") report(at, dataset);
      else if (override.source_url && (dataset.layer !== "bronze" || isStream(dataset)))
        report([...at, "source_url"], "applies to bronze alone, and not to a stream. Remove it.");
      else if (
        (override.kafka && !("kafka" in dataset.config)) ||
        (override.incoming_files && !("incoming_files" in dataset.config))
      )
        report(at, `overrides a kind of source that ${dataset.id} does not have. Remove that key.`);
      else if (override.schedule && !override.schedule.expression && !("schedule" in dataset.config)) {
        report([...at, "schedule", "expression"], `is missing, and ${dataset.id} has no schedule of its own.`);
      }
    }
    for (const dataset of overridden(datasets, environment)) {
      if (Object.keys(environment.datasets).some((reference) => [dataset.id, dataset.name].includes(reference)))
        checkKafka(dataset.config, (key, message) => report([...path, "datasets", dataset.id, ...key], message));
      const { flex, worker_type } = glueSettings(config as RootConfig, dataset);
      if (flex && !["G.1X", "G.2X"].includes(worker_type)) {
        report(
          path,
          `${dataset.id} has flex with ${worker_type} workers, and Flex runs only G.1X and G.2X. Change one of the two.`,
        );
      }
    }
  }
}
