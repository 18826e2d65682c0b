import { type Dataset, isStream } from "../dataset";
import { findDuplicates, type KeyPath, type Report, suggest } from "../problems";
import { latestColumnName, renameChain } from "../renames";
import type { ColumnConfig } from "../schema/column-schema";
import { NAME_PATTERN, NAME_RULE } from "../schema/fields";
import { SECRET_PLACEHOLDER } from "../schema/secrets";
import { checkDatabase } from "./database-checks";
import { checkManyTables } from "./many-table-checks";
import { splitColumnReference, tableEntries } from "./members";
import { checkStream } from "./stream-config";

export const MAX_NAME_LENGTH = 60;
const ADDED_COLUMNS =
  /^(meta_run_id|_rescued_data|_ingested_at|_file_(name|path|size|modification_time|line)|_change_(op|time|position|unavailable))$/i;

/** Runs the checks that involve several keys of a dataset, or the files in its folder. */
export function checkDataset(dataset: Dataset, report: Report): void {
  const { name, layer, config, transform, fetch } = dataset;
  if (!NAME_PATTERN.test(name)) report([], `the folder's name "${name}" ${NAME_RULE}`);
  if (name.length > MAX_NAME_LENGTH)
    report([], `the folder's name is too long for AWS. Keep it to ${MAX_NAME_LENGTH} characters.`);
  if (config.dataset !== undefined && config.dataset !== name) {
    report(["dataset"], `"${config.dataset}" differs from the folder's name "${name}". Make them equal.`);
  }
  if (layer === "bronze" && transform) {
    report(
      [],
      `a bronze dataset stores its source unchanged, so ${transform.file} would never run. Move it to a silver dataset.`,
    );
  }
  if (layer !== "bronze" && fetch) report([], `${fetch.file} would never run. Move it to a bronze dataset.`);
  if (layer === "bronze" && !fetch && Object.keys(config).length) {
    if (!("source_url" in config || "database" in config) && !isStream(dataset))
      report(
        ["source_url"],
        "is missing. It is required unless the dataset has database, kafka, incoming_files or a fetch.py.",
      );
    if (config.source_datasets)
      report(["source_datasets"], "applies only to a dataset with a fetch.py. Remove it, or add a fetch.py.");
  }
  if (layer === "silver" && !transform)
    report([], "a silver dataset needs transform.sql or transform.py beside this file.");
  for (const [key, text] of [
    [["source_url"], config.source_url ?? ""] as const,
    ...Object.entries(config.headers ?? {}).map(([name, value]) => [["headers", name], value] as const),
  ]) {
    if (/\{\{|\}\}/.test(text.replace(SECRET_PLACEHOLDER, "")))
      report(
        key,
        "has braces that are not a valid secret placeholder. Write {{secret:NAME}}, with letters, digits and /_+=.@!- in NAME.",
      );
  }
  checkManyTables(dataset, report);
  if (layer === "bronze") checkStream(dataset, report);
  checkDatabase(dataset, report);
  // If the mapping is invalid, the tables are unknown, and further checks would only repeat that problem.
  const keysWithTables = ["file_table_mapping", "histories", "database", "kafka", "incoming_files"] as const;
  if (keysWithTables.some((key) => key in config && !config[key])) return;
  checkColumnSchema(dataset, report);
  checkExcludedColumns(dataset, report);
  checkExpectations(dataset, report);
}

export function checkHistory({ config }: Dataset, report: Report): void {
  const { temporal_config: history, dynamodb_sync: sync } = config;
  const hasHistory = "temporal_config" in config;
  const syncKeyPath = ["dynamodb_sync", "key"];
  if (sync?.key && hasHistory)
    report(syncKeyPath, "applies only to a table without history, because a history uses business_key. Remove it.");
  if (sync && !sync.key && !hasHistory) report(syncKeyPath, "is missing. Name the columns that identify a row.");
  if (!history) return;
  for (const key of ["business_key", "business_columns", "untracked_columns"] as const) {
    for (const column of findDuplicates([history[key] ?? []].flat().map((name) => name.toLowerCase()))) {
      report(["temporal_config", key], `"${column}" is listed twice. Remove one.`);
    }
  }
  const { business_key, untracked_columns = [], renamed_columns: renames = {} } = history;
  const key = [business_key ?? []].flat().map((name) => latestColumnName(name, renames));
  for (const name of untracked_columns.filter((name) => key.includes(latestColumnName(name, renames)))) {
    report(
      ["temporal_config", "untracked_columns"],
      `"${name}" is in business_key, which is always tracked. Remove it.`,
    );
  }
  const path = ["temporal_config", "renamed_columns"];
  for (const name of findDuplicates(Object.keys(renames).map((name) => name.toLowerCase()))) {
    report(path, `"${name}" is renamed twice. Remove one.`);
  }
  const cycle = Object.keys(renames)
    .map((name) => renameChain(name, renames))
    .find((names) => findDuplicates(names).length);
  if (cycle) report(path, `contains a cycle: ${cycle.join(" to ")}. Keep only the latest rename.`);
}

function checkColumnSchema({ config, tables }: Dataset, report: Report): void {
  const keys = tables.map((table) => table.key);
  for (const [table, columns] of Object.entries(config.column_schema ?? {})) {
    const path = ["column_schema", table];
    if (!keys.includes(table) && tableEntries(config)) {
      report(path, `"${table}" is not a table of this dataset. ${suggest(table, keys)}`);
    } else if (!keys.includes(table)) {
      const fix = config.file_table_mapping ? suggest(table, keys) : "Several tables need a file_table_mapping.";
      report(path, `no file is mapped to the table "${table}". ${fix}`);
    }
    for (const name of findDuplicates(Object.values(columns).map((column) => column.target_name.toLowerCase()))) {
      report(path, `two columns have the target_name "${name}". Rename one.`);
    }
    const check = config.change_format === "debezium" ? checkDebeziumColumn : checkColumn;
    for (const [header, column] of Object.entries(columns)) check(column, [...path, header], report);
    const fileColumns = Object.entries(columns).filter(([, column]) => !column.from_file_name);
    const [withoutPosition] = fileColumns.find(([, column]) => !column.position) ?? [];
    if (withoutPosition && (config.format === "fixed" || fileColumns.some(([, column]) => column.position)))
      report(
        [...path, withoutPosition, "position"],
        "is missing. In a fixed-width file, each column needs a position, as [first, last].",
      );
    // JavaScript moves numeric keys to the front of an object.
    if (config.header === false && new Set(Object.keys(columns).map((key) => /^\d+$/.test(key))).size > 1)
      report(path, "mixes numbers and names as keys, which loses their order. Use only names or only numbers.");
  }
  const tablesWithoutSchema = keys.filter((key) => config.column_schema && !config.column_schema[key]);
  for (const [index, table] of (config.optional_tables ?? []).entries()) {
    if (!config.file_table_mapping || !keys.includes(table) || tablesWithoutSchema.includes(table))
      report(["optional_tables", index], `"${table}" needs entries in both file_table_mapping and column_schema.`);
  }
  if (config.header === false && tablesWithoutSchema.length)
    report(
      ["header"],
      `is false, so column_schema must list the columns of "${tablesWithoutSchema[0]}" in the file's order.`,
    );
}

function checkExcludedColumns({ config, tables }: Dataset, report: Report): void {
  for (const [index, reference] of (config.exclude_columns ?? []).entries()) {
    const { table, column } = splitColumnReference(reference, tables);
    const path = ["exclude_columns", index];
    if (!table && reference.includes(".") && tableEntries(config)) {
      const [prefix = ""] = reference.split(".");
      const keys = tables.map(({ key }) => key);
      report(path, `"${prefix}" is not a table of this dataset. ${suggest(prefix, keys)}`);
    }
    if (ADDED_COLUMNS.test(column) || /^_(kafka|ingestion)_/i.test(column))
      report(path, `"${column}" is a column that bronze adds and needs. Remove it.`);
    for (const key of (["key_columns", "partition_columns"] as const).filter((key) =>
      config[key]?.some((name) => name.toLowerCase() === column.toLowerCase()),
    ))
      report(path, `"${column}" is also in ${key}. Remove it from one of the two.`);
  }
}

function checkColumn(column: ColumnConfig, path: KeyPath, report: Report): void {
  if (ADDED_COLUMNS.test(column.target_name)) {
    report([...path, "target_name"], `"${column.target_name}" is a column that bronze adds. Choose another name.`);
  }
  if (column.precision && column.type !== "decimal") {
    report(
      [...path, "precision"],
      `applies to a decimal, but the type is "${column.type}". Remove it, or change the type.`,
    );
  }
  if (column.decimal_mark && ["string", "date", "timestamp", "boolean"].includes(column.type))
    report([...path, "decimal_mark"], `applies to a number, but the type is "${column.type}". Remove it.`);
  if (!column.format) return;
  const letters = column.format.replace(/'[^']*'/g, "");
  if (column.type !== "date" && column.type !== "timestamp") {
    report(
      [...path, "format"],
      `applies to a date or timestamp, but the type is "${column.type}". Remove it, or change the type.`,
    );
  } else if (/^excel(1904)?$/.test(column.format)) {
    return;
  } else if (
    /[%Y]/.test(letters) ||
    !letters.includes("y") ||
    (/D/.test(letters) ? /M/.test(letters) : /d/.test(letters) && !/[ML]/.test(letters))
  ) {
    // Spark accepts "yyyy-mm-dd" without an error, and then reads every date as a date in January.
    report(
      [...path, "format"],
      `"${column.format}" would misread dates. Write yyyy for the year, MM for the month, dd for the day and mm for minutes.`,
    );
  } else if (/h/.test(letters) && !/a/.test(letters)) {
    report(
      [...path, "format"],
      `"${column.format}" has a 12-hour clock without AM or PM. Write HH for hours, or add the pattern letter "a".`,
    );
  }
}

/**
 * Checks a Debezium column. Its values need no parsing pattern, but a message without a schema does not state a
 * decimal's scale or a timestamp's unit.
 */
function checkDebeziumColumn(column: ColumnConfig, path: KeyPath, report: Report): void {
  const formats =
    { decimal: ["text"], timestamp: ["epoch_millis", "epoch_micros", "epoch_nanos"] }[column.type as string] ?? [];
  checkColumn({ ...column, format: undefined }, path, report);
  if (column.type === "decimal" && !column.precision)
    report(
      [...path, "precision"],
      'is missing. It sets the position of the decimal point. Copy it from the database, such as "10,2".',
    );
  if (column.format && !formats.includes(column.format))
    report(
      [...path, "format"],
      `does not apply to Debezium's ${column.type}. ${formats[0] ? `Write ${formats.join(" or ")}.` : "Remove it."}`,
    );
}

function checkExpectations({ config: { expectations = [] }, tables }: Dataset, report: Report): void {
  const keys = tables.map((table) => table.key);
  for (const name of findDuplicates(expectations.map((expectation) => expectation.name))) {
    report(["expectations"], `two expectations are named "${name}". Rename one.`);
  }
  for (const [index, { table, condition, unique, min_rows, on_violation }] of expectations.entries()) {
    if ([condition, unique, min_rows].filter(Boolean).length !== 1) {
      report(["expectations", index], "needs exactly one of condition, unique and min_rows.");
    } else if (!condition && on_violation === "drop") {
      report(
        ["expectations", index, "on_violation"],
        `"drop" needs a condition that selects the rows to keep. Write "warn" or "fail".`,
      );
    }
    const path = ["expectations", index, "table"];
    if (table === undefined) {
      if (tables.length > 1)
        report(path, `is missing, and the dataset has several tables. Choose from: ${keys.join(", ")}.`);
    } else if (!tables.some(({ key, name }) => table === key || table === name)) {
      report(path, `"${table}" is not a table of this dataset. ${suggest(table, keys)}`);
    }
  }
}
