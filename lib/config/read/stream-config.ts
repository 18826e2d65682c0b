import { resolve } from "node:path";
import { type Dataset, isStream } from "../dataset";
import type { Report } from "../problems";
import type { DatasetConfig } from "../schema/dataset-schema";
import { shapeOf } from "./message-schema";
import { readJson, readText } from "./read-config";

const FOR_KAFKA = ["schema_file", "key_columns", "continuous"] as const;
const FOR_STREAMS = ["partition_columns", "strict_schema", "change_format"] as const;
const FOR_SNAPSHOTS = ["source_url", "file_table_mapping", "max_unreadable_percent"] as const;
export const FOR_FILES = [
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

/** What a Kafka dataset's config refers to by path. */
export function readKafkaFiles(folder: string, config: DatasetConfig, report: Report): Dataset["kafkaFiles"] {
  const { schema_file, kafka } = config;
  const about = (key: string[], file: string) => (_: unknown, message: string) => report(key, `${file} ${message}`);
  const ofCertificates = about(["kafka", "ca_file"], kafka?.ca_file ?? "");
  const certificates = kafka?.ca_file ? readText(resolve(folder, kafka.ca_file), ofCertificates) : undefined;
  if (certificates !== undefined && (!certificates.includes("-BEGIN CERTIFICATE-") || certificates.includes("PRIVATE")))
    ofCertificates([], "must hold certificates as PEM text, and no private key.");
  const ofSchema = about(["schema_file"], schema_file ?? "");
  const schema = schema_file ? readJson(resolve(folder, schema_file), ofSchema) : undefined;
  try {
    return { certificates, shape: schema ? shapeOf(schema) : {} };
  } catch (error) {
    ofSchema([], `${(error as Error).message}.`);
    return { shape: {} };
  }
}

export function checkStream(dataset: Dataset, report: Report): void {
  const { config, fetch } = dataset;
  const refuse = (keys: readonly (keyof DatasetConfig)[], message: string) => {
    for (const key of keys.filter((key) => key in config)) report([key], `${message} Remove it.`);
  };
  if (!("kafka" in config)) refuse(FOR_KAFKA, "is for a dataset with kafka.");
  if (config.change_format !== "dms") refuse(["change_time_column"], 'is for "change_format": "dms".');
  if (!isStream(dataset)) {
    refuse(FOR_STREAMS, "is for a dataset with kafka or incoming_files.");
    return;
  }
  refuse(FOR_SNAPSHOTS, "is for a source of whole snapshots, and this one is a stream.");
  if (fetch) report([], `${fetch.file} would never run, since this is a stream. Remove it.`);
  if ("kafka" in config) refuse(["incoming_files", ...FOR_FILES], "is for files, and this dataset reads Kafka.");
  if (config.change_format)
    refuse(["key_columns", "schema_file"], "is not for a change feed, all of whose changes are kept.");
  if (config.change_format === "dms" && "kafka" in config)
    report(["change_format"], '"dms" is for the files that DMS writes to S3. Give incoming_files.');
  if (config.change_format === "debezium" && /csv|parquet|avro/.test(config.incoming_files?.format ?? ""))
    report(["incoming_files", "format"], "must be json for Debezium, with a message on each line.");
  if ("kafka" in config && !config.change_format && Object.keys(config.column_schema ?? {}).length)
    report(["column_schema"], "is for files. Describe the messages in a schema_file.");
  for (const [index, { condition }] of (config.expectations ?? []).entries()) {
    if (!condition) report(["expectations", index], "would judge one batch alone. Move it to a silver dataset.");
  }
  checkKafka(config, report);
}

/** Again for each environment that overrides it. */
export function checkKafka({ kafka, flex, continuous }: DatasetConfig, report: Report): void {
  if (kafka?.scram && kafka.msk_iam) report(["kafka"], "has both scram and msk_iam. Keep one.");
  if (kafka?.tls === false && (kafka.msk_iam || kafka.ca_file || kafka.client_certificate))
    report(["kafka", "tls"], "is false, but msk_iam, ca_file and client_certificate need TLS. Remove it.");
  if (continuous && kafka?.job_type === "glueetl") report(["continuous"], 'needs kafka.job_type "gluestreaming".');
  if (flex && kafka?.job_type === "gluestreaming") report(["flex"], 'needs kafka.job_type "glueetl".');
}
