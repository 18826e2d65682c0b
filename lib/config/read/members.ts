/** Splits a many-table dataset into members. Each member has the config of a one-table dataset. */
import type { Dataset, Parent, Table } from "../dataset";
import { snakeCase, sqlName, tablePath } from "../names";
import type { DatasetConfig } from "../schema/dataset-schema";

/** Returns the entries of the key that lists a many-table dataset's tables, or undefined for any other dataset. */
export const tableEntries = (config: DatasetConfig): Record<string, unknown> | undefined =>
  config.database?.tables ?? config.kafka?.topics ?? config.incoming_files?.folders ?? config.histories;

/** Splits `<table>.<column>`. If the text does not start with one of the tables, all of it is the column's name. */
export function splitColumnReference(reference: string, tables: Table[]): { table?: Table; column: string } {
  const [prefix = "", ...rest] = reference.split(".");
  const table = tables.find(({ key, name }) => rest.length && [key, name].includes(prefix.toLowerCase()));
  return table ? { table, column: rest.join(".") } : { column: reference };
}

/** Returns the members of a many-table dataset. Any other dataset is returned as it is. */
export function splitIntoMembers(dataset: Dataset): Dataset[] {
  const { id, layer, name, config, tables } = dataset;
  if (!tableEntries(config)) return [dataset];
  const excluded = (config.exclude_columns ?? []).filter((text) => !splitColumnReference(text, tables).table);
  const listed = Object.values(config.database?.columns ?? {}).flatMap((types) => Object.keys(types));
  const spellings = new Set(listed.flatMap((column) => [column.toLowerCase(), snakeCase(column)]));
  const parent: Parent = {
    id,
    name,
    description: config.description,
    pii_columns: config.pii_columns ?? [],
    exclude_columns: excluded,
    listed_exclusions: excluded.filter((entry) => spellings.has(entry.toLowerCase())),
    max_unchanged_days: config.max_unchanged_days,
    adopted_tables: config.adopted_tables ?? [],
  };
  return tables.map((table) => {
    const isAdopted = parent.adopted_tables.includes(table.key);
    const memberName = isAdopted ? table.key : `${name}.${table.key}`;
    const memberId = `${layer}/${memberName}`;
    return {
      ...dataset,
      id: memberId,
      name: memberName,
      config: memberConfig(dataset, table),
      tables: [{ ...table, path: isAdopted ? tablePath(memberId) : tablePath(id, sqlName(table.key)) }],
      sources: [],
      inputs: [],
      parent,
    };
  });
}

/** A table may be named like a property that every object has, such as "constructor". */
export const ownEntry = <Value>(entries: Record<string, Value> | undefined, key: string): Value | undefined =>
  entries && Object.hasOwn(entries, key) ? entries[key] : undefined;

function memberConfig({ config, tables }: Dataset, table: Table): DatasetConfig {
  const { key, name } = table;
  const {
    histories,
    table_descriptions,
    adopted_tables,
    max_unchanged_days,
    database,
    kafka,
    incoming_files,
    ...shared
  } = config;
  const appliesToTable = (reference: string) => (splitColumnReference(reference, tables).table ?? table) === table;
  const columnSchema = ownEntry(config.column_schema, key);
  const member: DatasetConfig = {
    ...shared,
    description: ownEntry(table_descriptions, key) ?? config.description,
    column_descriptions: Object.fromEntries(
      Object.entries(config.column_descriptions ?? {}).filter(([reference]) => appliesToTable(reference)),
    ),
    expectations: config.expectations?.filter((expectation) => [key, name].includes(expectation.table ?? key)),
  };
  if (histories) return { ...member, temporal_config: histories[key] };
  member.column_schema = columnSchema ? { [key]: columnSchema } : {};
  member.exclude_columns = config.exclude_columns?.filter(appliesToTable);
  if (database?.tables) {
    const { tables: sourceNames, columns, ...rest } = database;
    const types = ownEntry(columns, key);
    member.database = { ...rest, table: sourceNames[key], columns: typeof types === "object" ? types : undefined };
  }
  if (kafka?.topics) {
    const { topics, ...rest } = kafka;
    member.kafka = { ...rest, topic: topics[key] };
  }
  if (incoming_files?.folders) {
    const { folders, ...rest } = incoming_files;
    member.incoming_files = { ...rest, folders: { [key]: folders[key] ?? "" } };
  }
  return member;
}
