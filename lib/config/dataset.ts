import type { DatasetConfig, Layer } from "./schema/dataset-schema";

/** The type of a Kafka message field: a type name, an array with its item type, or an object with its fields. */
export type Shape = string | [Shape] | { [key: string]: Shape };

export interface Table {
  /** The table's name in SQL. */
  name: string;
  /** The table's name in file_table_mapping and column_schema. */
  key: string;
  path: string;
}

export interface UserCode {
  language: "sql" | "python";
  /** The file's path relative to the project, as error messages show it. */
  file: string;
  text: string;
  /** The files in the project's python/ folder that the code may import, in Base64, by relative path. */
  modules: Record<string, string>;
}

/** A many-table dataset: one config.json and one job, with a member for each table. */
export interface Parent {
  id: string;
  name: string;
  description?: string;
  /** The keys of the config that apply to all members together. */
  pii_columns: string[];
  exclude_columns: string[];
  /** The entries of `exclude_columns` that database.columns lists for some table. */
  listed_exclusions: string[];
  max_unchanged_days?: number;
  adopted_tables: string[];
}

/** One table that a dataset reads. */
export interface Input {
  source: Dataset;
  table: Table;
}

/**
 * The unit that is loaded, repaired and restored as a whole. This is a folder under datasets/, or a member: one table
 * of a many-table dataset, whose config is that of a one-table dataset.
 */
export interface Dataset {
  /** `<layer>/<name>`. A member's name is `<dataset>.<table>`, unless the table was adopted. */
  id: string;
  layer: Layer;
  name: string;
  folder: string;
  /** The path of the dataset's config.json, relative to the project. */
  file: string;
  config: DatasetConfig;
  tables: Table[];
  transform?: UserCode;
  fetch?: UserCode;
  /** The content of kafka.ca_file and schema_file. */
  kafkaFiles: { certificates?: string; shape: Record<string, Shape> };
  /** The datasets that this dataset reads. */
  sources: Dataset[];
  /** The tables that this dataset reads from its sources. */
  inputs: Input[];
  /** Only a member has a parent. */
  parent?: Parent;
}

/** Returns the id of the dataset whose folder, stack and job this dataset uses. */
export const jobIdOf = ({ id, parent }: Dataset): string => parent?.id ?? id;

/** Returns the id under which the dataset's tables and quarantines have their folders. */
export const storageIdOf = (dataset: Dataset): string => (isAdopted(dataset) ? dataset.id : jobIdOf(dataset));

export const isAdopted = ({ parent, tables }: Dataset): boolean =>
  Boolean(parent?.adopted_tables.includes(tables[0]?.key ?? ""));

export const isStream = ({ config }: Dataset): boolean => "kafka" in config || "incoming_files" in config;

/** The polls of more crawlers than this could exceed the limit on the history of a Step Functions execution. */
export const MAX_CRAWLED_TABLES = 31;

/**
 * Returns whether the dataset's job creates its tables' catalog entries. Otherwise its stack declares them or has a
 * crawler for each, and a stack has room for only 500 resources.
 */
export const isRegisteredByJob = ({ parent, tables }: Dataset): boolean =>
  Boolean(parent) || tables.length > MAX_CRAWLED_TABLES;
