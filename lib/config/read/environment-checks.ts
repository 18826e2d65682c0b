import { type Dataset, isStream } from "../dataset";
import { environmentsOf, glueSettings, overridden } from "../environment";
import { lookUp } from "../graph";
import { sqlName } from "../names";
import type { Report } from "../problems";
import type { RootConfig } from "../schema/root-schema";
import { checkAddress } from "./database-checks";
import { checkKafka } from "./stream-config";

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
        ((override.kafka || override.continuous) && !("kafka" in dataset.config)) ||
        (override.database && !("database" in dataset.config)) ||
        (override.source_url && "database" in dataset.config) ||
        (override.incoming_files && !("incoming_files" in dataset.config))
      )
        report(at, `overrides a kind of source that ${dataset.id} does not have. Remove that key.`);
      else if (override.schedule && !override.schedule.expression && !("schedule" in dataset.config)) {
        report([...at, "schedule", "expression"], `is missing, and ${dataset.id} has no schedule of its own.`);
      }
    }
    for (const dataset of overridden(datasets, environment)) {
      if (Object.keys(environment.datasets).some((reference) => [dataset.id, dataset.name].includes(reference)))
        for (const check of [checkKafka, checkAddress])
          check(dataset.config, (key, message) => report([...path, "datasets", dataset.id, ...key], message));
      const { flex, worker_type, kafka } = glueSettings(config as RootConfig, dataset);
      if (worker_type === "G.025X" && kafka?.job_type !== "gluestreaming") {
        report(
          path,
          `${dataset.id} has G.025X workers, which Glue gives only to Kafka jobs of the type gluestreaming. Give it another data_size_category.`,
        );
      }
      if (flex && !["G.1X", "G.2X"].includes(worker_type)) {
        report(
          path,
          `${dataset.id} has flex with ${worker_type} workers, and Flex runs only G.1X and G.2X. Change one of the two.`,
        );
      }
    }
  }
}
