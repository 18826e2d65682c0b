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

export interface Dataset {
  /** `<layer>/<name>` */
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
}

export const isStream = ({ config }: Dataset): boolean => "kafka" in config || "incoming_files" in config;
