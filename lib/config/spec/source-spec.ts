import { resolve } from "node:path";
import type { Dataset } from "../dataset";
import { isStream, jobIdOf } from "../dataset";
import { needsRowOrder } from "../flow";
import { withDownstream } from "../graph";
import { jobName, rawPath } from "../names";
import type { Project } from "../project";
import type { DatabaseConfig } from "../schema/database-schema";
import type { BronzeConfig, DatasetConfig } from "../schema/dataset-schema";
import { secretVariables } from "../schema/secrets";
import type { KafkaConfig } from "../schema/stream-schema";
import type { DatabaseSpec, KafkaSpec, SourceSpec } from "./job-types";
import { readingSpec } from "./reading-spec";

export const isRemote = (url: string): boolean => /^(https?|s3):\/\//.test(url);

/** Returns the URL or absolute path of a bronze dataset's files, or "" if the config has none, as for Kafka. */
export function sourceLocation({ folder, config }: Dataset): string {
  const url = config.incoming_files?.path ?? config.source_url ?? "";
  return withSubfolder(!url || isRemote(url) ? url : resolve(folder, url), config);
}

/** Appends a member's entry of incoming_files.folders to the location of its many-table dataset's files. */
export function withSubfolder(location: string, { incoming_files }: DatasetConfig): string {
  const [subfolder] = Object.values(incoming_files?.folders ?? {});
  return subfolder ? `${location.replace(/\/+$/, "")}/${subfolder.replace(/\/+$/, "")}` : location;
}

export const hasLocalSource = (dataset: Dataset): boolean => sourceLocation(dataset).startsWith("/");

export function sourceSpec(project: Project, dataset: Dataset): SourceSpec {
  const config = withDmsDefaults(dataset.config) as BronzeConfig;
  const { kafka, incoming_files: files, database } = config;
  const { max_unreadable_percent = isStream(dataset) || database ? 100 : undefined } = config;
  const feedsHistory = withDownstream(project.datasets, [dataset]).some((reader) => reader.config.temporal_config);
  return {
    url: sourceLocation(dataset),
    kafka: kafka ? kafkaSpec(project, dataset, kafka) : null,
    incoming: files
      ? {
          pattern: files.pattern,
          max_files_per_trigger: files.max_files_per_trigger,
          lines: needsRowOrder(project.datasets, dataset),
        }
      : null,
    database: database ? databaseSpec(database) : null,
    change_format: config.change_format ?? null,
    change_time_column: config.change_time_column ?? null,
    raw_path: rawPath(dataset.name),
    ...requestSpec(config),
    fetch: dataset.fetch ?? null,
    requests_per_second: config.requests_per_second,
    reading: readingSpec({ ...config, format: files?.format ?? config.format }),
    max_unreadable_percent: max_unreadable_percent ?? 1,
    // A row that cannot be parsed is missing from the snapshot, and a history would record it as removed.
    max_unparsable_percent: max_unreadable_percent ?? (feedsHistory ? 0 : 1),
    ...(config.max_unchanged_days && { max_unchanged_days: config.max_unchanged_days }),
  };
}

/** DMS always writes its files in the same format, so these settings are not left to detection. */
export const withDmsDefaults = (config: DatasetConfig): DatasetConfig =>
  config.change_format === "dms"
    ? { delimiter: ",", quoting: true, skip_lines: 0, decimal_mark: ".", ...config }
    : config;

export function databaseSpec(config: DatabaseConfig): DatabaseSpec {
  const { url, max_connections, user, password_secret, table, query, columns } = config;
  return {
    url,
    max_connections,
    user: user ?? null,
    password_secret: password_secret ?? null,
    table: table ?? null,
    query: query ?? null,
    columns: (columns ?? {}) as Record<string, string>,
  };
}

export function requestSpec(config: BronzeConfig) {
  const { source_url = "", user_agent, headers, secrets, first_page_only, kafka, database } = config;
  const credentialSecrets = [
    kafka?.scram?.password_secret,
    database?.password_secret,
    ...Object.values(kafka?.client_certificate ?? {}),
  ];
  const listed = kafka || database ? credentialSecrets.flatMap((name) => name ?? []) : secrets;
  return {
    headers: { "User-Agent": user_agent, ...headers },
    first_page_only,
    /** Maps each secret that the config names to the environment variable that holds it in local runs. */
    secrets: secretVariables([source_url, ...Object.values(headers)], listed),
  };
}

function kafkaSpec(project: Project, dataset: Dataset, kafka: KafkaConfig): KafkaSpec {
  const { kafkaFiles } = dataset;
  const {
    bootstrap_servers,
    topic = "",
    max_messages_per_batch,
    scram = null,
    msk_iam,
    ca_file,
    client_certificate: certificate,
  } = kafka;
  const usesSasl = Boolean(scram || msk_iam);
  const usesTls = kafka.tls ?? Boolean(usesSasl || ca_file || certificate);
  return {
    bootstrap_servers,
    topic,
    max_messages_per_batch,
    security_protocol: `${usesSasl ? "SASL_" : ""}${usesTls ? "SSL" : "PLAINTEXT"}`,
    ca_certificates: kafkaFiles.certificates ?? null,
    client_certificate: certificate ? { password_secret: null, ...certificate } : null,
    scram,
    msk_iam: Boolean(msk_iam),
    /** Spark appends a random suffix to the consumer group, and a cluster grants permissions by prefix. */
    group_prefix: jobName(project.config.etl_resource_prefix, jobIdOf(dataset)),
    shape: kafkaFiles.shape,
  };
}
