import type { DatasetConfig, Layer } from "./schema/dataset-schema";

/** What a topic's messages hold: a type's name, an array's one kind of item, or an object's fields. */
export type Shape = string | [Shape] | { [key: string]: Shape };

export interface Table {
  /** Its name in SQL. */
  name: string;
  /** Its name in file_table_mapping and column_schema. */
  key: string;
  path: string;
}

export interface UserCode {
  language: "sql" | "python";
  /** Relative to the project. Errors name it. */
  file: string;
  text: string;
  /** The files of the project's python/ that it may import, by their paths there, in Base64. */
  modules: Record<string, string>;
}

export interface Dataset {
  /** `<layer>/<name>` */
  id: string;
  layer: Layer;
  name: string;
  folder: string;
  /** Its config.json, relative to the project. */
  file: string;
  config: DatasetConfig;
  tables: Table[];
  transform?: UserCode;
  fetch?: UserCode;
  /** The content of kafka.ca_file and schema_file. */
  kafkaFiles: { certificates?: string; shape: Record<string, Shape> };
  /** The datasets that it reads. */
  sources: Dataset[];
}

export const isStream = ({ config }: Dataset): boolean => "kafka" in config || "incoming_files" in config;
