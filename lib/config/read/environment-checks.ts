import { type Dataset, isStream } from "../dataset";
import { applyOverrides, type Environment, glueSettings, resolveEnvironments } from "../environment";
import { type Job, jobsOf } from "../jobs";
import { sqlName } from "../names";
import { findDuplicates, type Report, suggest } from "../problems";
import { lookUpDatasets } from "../references";
import type { RootConfig } from "../schema/root-schema";
import { checkJdbcUrl, SHARED_SNAPSHOT_URL } from "./database-checks";
import { checkKafka } from "./stream-config";

export function checkEnvironments(config: Partial<RootConfig>, datasets: Dataset[], report: Report): void {
  if (!config.environments || !config.etl_resource_prefix || !config.database_prefix || !config.worker_sizes) return;
  const environments = resolveEnvironments(config as RootConfig);
  for (const [index, environment] of environments.entries()) {
    const path = ["environments", environment.name];
    const inSameAccount = environments
      .slice(0, index)
      .filter(({ account }) => account === environment.account || !account || !environment.account);
    for (const key of ["etl_resource_prefix", "database_prefix"] as const) {
      const conflicting = inSameAccount.find((other) => sqlName(other[key]) === sqlName(environment[key]));
      if (conflicting)
        report(
          [...path, key],
          `"${environment[key]}" is also used by ${conflicting.name}. Give the two environments different prefixes or different accounts.`,
        );
    }
    for (const [reference, override] of Object.entries(environment.datasets)) {
      const found = lookUpDatasets(datasets, reference);
      const reportInOverride: Report = (key, message) => report([...path, "datasets", reference, ...key], message);
      if (typeof found === "string") reportInOverride([], found);
      else for (const job of jobsOf(found)) checkOverride(job, reference, override, reportInOverride);
    }
    for (const job of jobsOf(applyOverrides(datasets, environment))) {
      if (Object.keys(environment.datasets).some((reference) => [job.id, job.name].includes(reference)))
        for (const check of [checkKafka, checkJdbcUrl])
          check(job.config, (key, message) => report([...path, "datasets", job.id, ...key], message));
      for (const topic of findDuplicates(job.datasets.flatMap(({ config }) => config.kafka?.topic ?? [])))
        if (Object.values(environment.datasets).some(({ kafka }) => Object.values(kafka?.topics ?? {}).includes(topic)))
          report(path, `two tables of ${job.id} read the topic "${topic}". Give each its own.`);
      const { flex, worker_type, kafka } = glueSettings(config as RootConfig, job);
      if (worker_type === "G.025X" && kafka?.job_type !== "gluestreaming") {
        report(
          path,
          `${job.id} has G.025X workers, which Glue allows only for Kafka jobs of the type gluestreaming. Give it another data_size_category.`,
        );
      }
      if (flex && !["G.1X", "G.2X"].includes(worker_type)) {
        report(
          path,
          `${job.id} has flex with ${worker_type} workers, but Flex supports only G.1X and G.2X. Change the workers, or turn off flex.`,
        );
      }
    }
  }
}

function checkOverride(job: Job, reference: string, override: Environment["datasets"][string], report: Report): void {
  const { id, name, layer, config, datasets } = job;
  if (reference !== id && reference !== name) {
    report([], `is one table of ${id}, whose tables share one job. Override ${id}.`);
  } else if (override.source_url && (layer !== "bronze" || isStream(datasets[0]))) {
    report(["source_url"], "applies only to a bronze dataset that is not a stream. Remove it.");
  } else if (
    ((override.kafka || override.continuous) && !("kafka" in config)) ||
    (override.database && !("database" in config)) ||
    (override.source_url && "database" in config) ||
    (override.incoming_files && !("incoming_files" in config))
  ) {
    report([], `overrides a kind of source that ${id} does not have. Remove that key.`);
  } else if (job.hasManyTables ? override.kafka?.topic : override.kafka?.topics) {
    report(["kafka"], `must use the same key as ${id}, which is ${job.hasManyTables ? "topics" : "topic"}.`);
  } else if (job.hasManyTables && override.database?.url && !SHARED_SNAPSHOT_URL.test(override.database.url)) {
    report(["database", "url"], "must be that of PostgreSQL, MySQL or MariaDB, because the dataset has many tables.");
  } else if (override.schedule && !override.schedule.expression && !("schedule" in config)) {
    report(["schedule", "expression"], `is missing, and ${id} has no schedule in its config.`);
  }
  const keys = datasets.flatMap(({ tables }) => tables.map(({ key }) => key));
  for (const key of Object.keys(override.kafka?.topics ?? {}).filter((key) => job.hasManyTables && !keys.includes(key)))
    report(["kafka", "topics", key], `is not a table of ${id}. ${suggest(key, keys)}`);
}
