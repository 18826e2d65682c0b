import type { Layer } from "./schema/dataset-schema";

/** Returns the name of a dataset or a table as it is written in SQL. */
export const sqlName = (name: string): string => name.replaceAll("-", "_");

/** Returns the name that bronze gives a source's column, as `snake_case` in shared/runtime/files/headers.py does. */
export const snakeCase = (header: string): string =>
  header
    .normalize("NFKD")
    .replace(/(?<=[A-Za-z])\p{M}+/gu, "")
    .normalize("NFC")
    .replace(/(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})/g, "_")
    .toLowerCase()
    .replace(
      /[ßæœøłđı]/g,
      (letter) => ({ ß: "ss", æ: "ae", œ: "oe", ø: "o", ł: "l", đ: "d", ı: "i" })[letter] ?? letter,
    )
    .replace(/[^\p{L}\p{N}]+/gu, "_")
    .replace(/^_|_$/g, "");

export const databaseName = (prefix: string, layer: Layer): string => `${sqlName(prefix)}_${layer}`;

export const quarantineName = (table: string): string => `${table}_quarantine`;

/** Returns the name of a dataset's Glue job, which is also the prefix of the dataset's other resources. */
export const jobName = (prefix: string, id: string): string => `${prefix}-${id.replace("/", "-")}`;

export const crawlerName = (prefix: string, id: string, table?: string): string =>
  `${jobName(prefix, id)}${table ? `-${table}` : ""}-crawler`;

/** CloudFormation does not allow underscores in a stack's name. */
export const stackId = (id: string): string => id.replace(/[/_]/g, "-");

/**
 * Returns the names of the resources that an environment's datasets share. Stacks and the CLI find the resources by
 * these names, so no stack needs an export.
 */
export function sharedNames(prefix: string, account = "") {
  return {
    bucket: `${prefix}-${account}`,
    crawlerRole: `${prefix}-crawler`,
    alertTopic: `${prefix}-alerts`,
    workgroup: prefix,
    pipeline: `${prefix}-pipeline`,
    metrics: `medallion-lake/${prefix}`,
    connection: `${prefix}-network`,
  };
}

export const CORE_STACK = "EtlCoreStack";
export const PIPELINE_STACK = "EtlPipelineStack";

/** A dataset's stack has this description, followed by the dataset's id. */
export const DATASET_STACK_DESCRIPTION = "medallion-lake: the job and catalog entries of ";

export const logGroupPrefix = (job: string): string => `/aws-glue/jobs/${job}`;

/** The pipeline's states that the CLI follows are named `<step> <dataset id>`. */
export const STEP = { lock: "Queue", lockTimeout: "Unserved", run: "Run", failed: "Failed" };

/** This tag identifies a bucket whose tables only Glue jobs may write. */
export const DEPLOYED_TAG = "medallion-lake:environment";

// The paths below are relative to the warehouse, which is the bucket or a local folder with the same layout.

export const rawPath = (name: string): string => `raw/${name}`;

export const uploadsPath = (name: string): string => `uploads/${name}`;

/** Returns the folder that replaces a local `incoming_files.path` on AWS. */
export const incomingPath = (name: string): string => `incoming/${name}`;

/** Returns the folder of the snapshots that a backfill passes from one job to the next. */
export const seriesPath = (id: string): string => `series/${id.replace("/", "-")}`;

export const QUERY_RESULTS_PATH = "athena-results";

export const resultsPath = (id: string): string => `runs/${id}`;

/** The folder that records which datasets the last check found overdue. */
export const OVERDUE_PATH = resultsPath("_overdue");

/** Pass `table` only if the dataset has several tables. A crawler names a table after the last folder of its path. */
export const tablePath = (id: string, table?: string): string => (table ? `${id}/${table}` : id);

/** Quarantine is outside the table's folder, because VACUUM would delete its files there as unreferenced. */
export const quarantinePath = (id: string, table: string): string => `quarantine/${id}/${quarantineName(table)}`;
