import { resolve } from "node:path";
import { type Dataset, isStream } from "../dataset";
import type { Report } from "../problems";
import type { DatasetConfig } from "../schema/dataset-schema";
import { shapeOf } from "./message-schema";
import { readJson, readText } from "./read-config";

const KAFKA_KEYS = ["schema_file", "key_columns", "continuous"] as const;
const STREAM_KEYS = ["partition_columns", "strict_schema", "change_format"] as const;
const SNAPSHOT_KEYS = ["source_url", "file_table_mapping", "max_unreadable_percent", "max_unchanged_days"] as const;
export const FILE_KEYS = [
  "delimiter",
  "encoding",
  "quoting",
  "format",
  "escape",
  "skip_lines",
  "skip_rows_after_header",
  "skip_last_rows",
  "records_key",
  "fields_key",
  "sheet",
] as const;

/** Reads the files that a Kafka dataset's config refers to: kafka.ca_file and schema_file. */
export function readKafkaFiles(folder: string, config: DatasetConfig, report: Report): Dataset["kafkaFiles"] {
  const { schema_file, kafka } = config;
  const fileReporter = (key: string[], file: string) => (_: unknown, message: string) =>
    report(key, `${file} ${message}`);
  const reportCertificates = fileReporter(["kafka", "ca_file"], kafka?.ca_file ?? "");
  const certificates = kafka?.ca_file ? readText(resolve(folder, kafka.ca_file), reportCertificates) : undefined;
  if (certificates !== undefined && (!certificates.includes("-BEGIN CERTIFICATE-") || certificates.includes("PRIVATE")))
    reportCertificates([], "must hold certificates as PEM text, and no private key.");
  const reportSchema = fileReporter(["schema_file"], schema_file ?? "");
  const schema = schema_file ? readJson(resolve(folder, schema_file), reportSchema) : undefined;
  try {
    return { certificates, shape: schema ? shapeOf(schema) : {} };
  } catch (error) {
    reportSchema([], `${(error as Error).message}.`);
    return { shape: {} };
  }
}

export function checkStream(dataset: Dataset, report: Report): void {
  const { config, fetch } = dataset;
  const rejectKeys = (keys: readonly (keyof DatasetConfig)[], message: string) => {
    for (const key of keys.filter((key) => key in config)) report([key], `${message} Remove it.`);
  };
  if (!("kafka" in config)) rejectKeys(KAFKA_KEYS, "is for a dataset with kafka.");
  if (config.change_format !== "dms") rejectKeys(["change_time_column"], 'is for "change_format": "dms".');
  if (!isStream(dataset)) {
    rejectKeys(STREAM_KEYS, "is for a dataset with kafka or incoming_files.");
    return;
  }
  rejectKeys(SNAPSHOT_KEYS, "is for a source of whole snapshots, and this one is a stream.");
  if (fetch) report([], `${fetch.file} would never run, since this is a stream. Remove it.`);
  if ("kafka" in config) rejectKeys(["incoming_files", ...FILE_KEYS], "is for files, and this dataset reads Kafka.");
  if (config.change_format)
    rejectKeys(["key_columns", "schema_file"], "is not for a change feed, because every change is kept.");
  if (config.change_format === "dms" && "kafka" in config)
    report(["change_format"], '"dms" is for the files that DMS writes to S3. Use incoming_files instead of kafka.');
  if (config.change_format === "debezium" && /csv|parquet|avro/.test(config.incoming_files?.format ?? ""))
    report(["incoming_files", "format"], "must be json for Debezium, with a message on each line.");
  if ("kafka" in config && !config.change_format && Object.keys(config.column_schema ?? {}).length)
    report(["column_schema"], "is for files. Describe the messages in a schema_file.");
  for (const [index, { condition }] of (config.expectations ?? []).entries()) {
    if (!condition)
      report(["expectations", index], "would check only one batch at a time. Move it to a silver dataset.");
  }
  if (config.kafka && Boolean(config.kafka.topic) === Boolean(config.kafka.topics))
    report(["kafka"], "needs exactly one of topic and topics.");
  checkKafka(config, report);
}

/** Also runs for each environment that overrides the dataset. */
export function checkKafka({ kafka, flex, continuous }: DatasetConfig, report: Report): void {
  if (kafka?.scram && kafka.msk_iam) report(["kafka"], "has both scram and msk_iam. Keep one.");
  if (kafka?.tls === false && (kafka.msk_iam || kafka.ca_file || kafka.client_certificate))
    report(["kafka", "tls"], "is false, but msk_iam, ca_file and client_certificate need TLS. Remove it.");
  if (continuous && kafka?.job_type === "glueetl") report(["continuous"], 'needs kafka.job_type "gluestreaming".');
  if (flex && kafka?.job_type === "gluestreaming") report(["flex"], 'needs kafka.job_type "glueetl".');
}
