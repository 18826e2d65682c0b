import { type Dataset, isStream } from "../dataset";
import { applyOverrides, glueSettings, resolveEnvironments } from "../environment";
import { lookUpDataset } from "../graph";
import { sqlName } from "../names";
import type { Report } from "../problems";
import type { RootConfig } from "../schema/root-schema";
import { checkJdbcUrl } from "./database-checks";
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
      const dataset = lookUpDataset(datasets, reference);
      const overridePath = [...path, "datasets", reference];
      if (typeof dataset === "string") report(overridePath, dataset);
      else if (override.source_url && (dataset.layer !== "bronze" || isStream(dataset)))
        report([...overridePath, "source_url"], "applies only to a bronze dataset that is not a stream. Remove it.");
      else if (
        ((override.kafka || override.continuous) && !("kafka" in dataset.config)) ||
        (override.database && !("database" in dataset.config)) ||
        (override.source_url && "database" in dataset.config) ||
        (override.incoming_files && !("incoming_files" in dataset.config))
      )
        report(overridePath, `overrides a kind of source that ${dataset.id} does not have. Remove that key.`);
      else if (override.schedule && !override.schedule.expression && !("schedule" in dataset.config)) {
        report(
          [...overridePath, "schedule", "expression"],
          `is missing, and ${dataset.id} has no schedule in its config.`,
        );
      }
    }
    for (const dataset of applyOverrides(datasets, environment)) {
      if (Object.keys(environment.datasets).some((reference) => [dataset.id, dataset.name].includes(reference)))
        for (const check of [checkKafka, checkJdbcUrl])
          check(dataset.config, (key, message) => report([...path, "datasets", dataset.id, ...key], message));
      const { flex, worker_type, kafka } = glueSettings(config as RootConfig, dataset);
      if (worker_type === "G.025X" && kafka?.job_type !== "gluestreaming") {
        report(
          path,
          `${dataset.id} has G.025X workers, which Glue allows only for Kafka jobs of the type gluestreaming. Give it another data_size_category.`,
        );
      }
      if (flex && !["G.1X", "G.2X"].includes(worker_type)) {
        report(
          path,
          `${dataset.id} has flex with ${worker_type} workers, but Flex supports only G.1X and G.2X. Change the workers, or turn off flex.`,
        );
      }
    }
  }
}
