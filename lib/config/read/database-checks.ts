import type { Dataset } from "../dataset";
import type { Report } from "../problems";
import type { DatasetConfig } from "../schema/dataset-schema";

/** File settings that a database source rejects. The others apply to exports that `--source` or a backfill reads. */
const UNSUPPORTED_FILE_KEYS = [
  "skip_rows_after_header",
  "skip_last_rows",
  "records_key",
  "fields_key",
  "sheet",
] as const;
const FILE_COLUMN_KEYS = ["format", "position", "decimal_mark", "null_values", "from_file_name"] as const;

/** Matches the databases whose tables can be read in one snapshot. */
export const SHARED_SNAPSHOT_URL = /^jdbc:(postgresql|mysql|mariadb):/;

export function checkDatabase({ config, fetch }: Dataset, report: Report): void {
  if (!config.database) return;
  const { url, table, tables, query, ignored_tables, columns = {} } = config.database;
  if ([table, tables, query].filter(Boolean).length !== 1)
    report(["database"], "needs exactly one of table, tables and query.");
  if (tables && !SHARED_SNAPSHOT_URL.test(url))
    report(
      ["database", "tables"],
      "can be read in one snapshot only from PostgreSQL, MySQL and MariaDB. Give each table a dataset of its own.",
    );
  if (ignored_tables && !tables) report(["database", "ignored_tables"], "is for database.tables. Remove it.");
  for (const [name] of Object.entries(columns).filter(([, type]) => !tables && typeof type === "object"))
    report(["database", "columns", name], 'must be a type, such as "int". Only database.tables has types by table.');
  for (const key of [
    "source_url",
    "kafka",
    "incoming_files",
    "file_table_mapping",
    ...UNSUPPORTED_FILE_KEYS,
  ] as const) {
    if (key in config) report([key], "is for another kind of source, and this dataset reads a database. Remove it.");
  }
  if (fetch) report([], `${fetch.file} would never run, since this dataset reads a database. Remove it.`);
  for (const [table, columns] of Object.entries(config.column_schema ?? {})) {
    for (const [header, column] of Object.entries(columns)) {
      for (const key of FILE_COLUMN_KEYS.filter((key) => key in column))
        report(
          ["column_schema", table, header, key],
          "applies only to files. Remove it, and convert the column in a query.",
        );
    }
  }
  checkJdbcUrl(config, report);
}

/** Also runs for each environment that overrides the dataset. The message must not show the URL. */
export function checkJdbcUrl({ database }: DatasetConfig, report: Report): void {
  if (/password=|pwd=|\/\/[^/?;]*:[^/?;]*@|^jdbc:oracle:\w+:[^@]*\/|\{\{secret/i.test(database?.url ?? ""))
    report(
      ["database", "url"],
      "contains a password. Remove the password, and name a secret in database.password_secret.",
    );
}
