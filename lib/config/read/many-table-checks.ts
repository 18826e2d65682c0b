import type { Dataset } from "../dataset";
import { findDuplicates, type KeyPath, type Report, suggest } from "../problems";
import { splitColumnReference, tableEntries } from "./members";

/** A job's role lists the folders of each adopted table, and IAM limits the size of a role's policies. */
const MAX_ADOPTED_TABLES = 20;
/** The state machine reads the outcome of every table from one result, whose size is limited. */
const MAX_TABLES = 500;

/** Checks a many-table dataset as a whole, before it is split into members. */
export function checkManyTables(dataset: Dataset, report: Report): void {
  const { config, tables } = dataset;
  if (!tableEntries(config)) {
    // If one of these keys is invalid, it is not known whether the dataset has many tables.
    const sourceKeys = ["database", "kafka", "incoming_files", "histories"] as const;
    if (sourceKeys.some((key) => key in config && !config[key])) return;
    for (const key of (["table_descriptions", "adopted_tables"] as const).filter((key) => key in config))
      report([key], "is for a dataset with database.tables, kafka.topics, incoming_files.folders or histories.");
    return;
  }
  const keys = tables.map(({ key }) => key);
  const requireTable = (path: KeyPath, key: string) => {
    if (!keys.includes(key)) report(path, `"${key}" is not a table of this dataset. ${suggest(key, keys)}`);
  };
  if (keys.length > MAX_TABLES)
    report([], `has ${keys.length} tables, but a dataset may have at most ${MAX_TABLES}. Split the dataset.`);
  for (const key of Object.keys(config.table_descriptions ?? {})) requireTable(["table_descriptions", key], key);
  for (const [index, key] of (config.adopted_tables ?? []).entries()) requireTable(["adopted_tables", index], key);
  for (const [key, types] of Object.entries(config.database?.columns ?? {})) {
    if (typeof types === "object") requireTable(["database", "columns", key], key);
    else report(["database", "columns", key], 'must hold the columns of one table, as in { "id": "int" }.');
  }
  for (const reference of Object.keys(config.column_descriptions ?? {})) {
    if (!splitColumnReference(reference, tables).table)
      report(["column_descriptions", reference], `must be written as <table>.<column>. ${suggest(reference, keys)}`);
  }
  checkAdoptedTables(dataset, report);
  checkFolders(dataset, report);
  checkTopics(dataset, report);
  if (config.histories) checkHistories(dataset, report);
}

function checkAdoptedTables({ name, config: { adopted_tables: adopted = [] } }: Dataset, report: Report): void {
  // VACUUM on the adopted table would delete the files of the tables in its subfolders.
  if (adopted.includes(name))
    report(
      ["adopted_tables"],
      `"${name}" is also this dataset's name, so the other tables would be stored inside it. Rename this dataset.`,
    );
  if (adopted.length > MAX_ADOPTED_TABLES)
    report(
      ["adopted_tables"],
      `lists ${adopted.length} tables, but a job's IAM role has room for ${MAX_ADOPTED_TABLES}. Split the dataset.`,
    );
}

/** A folder's files include those of its subfolders, so two tables would load the same files. */
function checkFolders({ config }: Dataset, report: Report): void {
  const folders = Object.entries(config.incoming_files?.folders ?? {}).map(([key, path]) => ({
    key,
    path: path.replace(/\/*$/, "/"),
  }));
  for (const { key, path } of folders) {
    const outer = folders.find((other) => other.key !== key && path.startsWith(other.path));
    if (outer)
      report(["incoming_files", "folders", key], `is within the folder of "${outer.key}". Give each table its own.`);
  }
}

function checkTopics({ config }: Dataset, report: Report): void {
  for (const key of (["key_columns", "schema_file"] as const).filter((key) => config.kafka?.topics && config[key]))
    report([key], "is for one topic, and would apply to all of kafka.topics. Give that topic a dataset of its own.");
  for (const topic of findDuplicates(Object.values(config.kafka?.topics ?? {})))
    report(["kafka", "topics"], `two tables read the topic "${topic}". Remove one.`);
}

function checkHistories({ config, transform }: Dataset, report: Report): void {
  if ("temporal_config" in config) report(["temporal_config"], "conflicts with histories. Keep one of the two.");
  if (transform)
    report([], `${transform.file} would never run, because histories takes its inputs as they are. Move it to silver.`);
  if ("dynamodb_sync" in config)
    report(["dynamodb_sync"], "is for one table. Move it to a gold dataset that reads one of the histories.");
  if (config.catalog === "crawler")
    report(["catalog"], "does not apply to histories, whose job registers the tables itself. Remove it.");
}
