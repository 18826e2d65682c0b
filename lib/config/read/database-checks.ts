import type { Dataset } from "../dataset";
import type { Report } from "../problems";
import type { DatasetConfig } from "../schema/dataset-schema";

/** The other settings for files describe the exports that `--source` and a backfill give. */
const NOT_FOR_EXPORTS = ["skip_rows_after_header", "skip_last_rows", "records_key", "fields_key", "sheet"] as const;

export function checkDatabase({ config, fetch }: Dataset, report: Report): void {
  if (!config.database) return;
  if (Boolean(config.database.table) === Boolean(config.database.query))
    report(["database"], "needs exactly one of table and query.");
  for (const key of ["source_url", "kafka", "incoming_files", "file_table_mapping", ...NOT_FOR_EXPORTS] as const) {
    if (key in config) report([key], "is for another kind of source, and this dataset reads a database. Remove it.");
  }
  if (fetch) report([], `${fetch.file} would never run, since this dataset reads a database. Remove it.`);
  for (const [table, columns] of Object.entries(config.column_schema ?? {})) {
    for (const [header, column] of Object.entries(columns)) {
      for (const key of (["format", "position", "decimal_mark", "null_values", "from_file_name"] as const).filter(
        (key) => key in column,
      ))
        report(
          ["column_schema", table, header, key],
          "is for a file's text. Remove it, and convert the column in a query.",
        );
    }
  }
  checkAddress(config, report);
}

/** Again for each environment that overrides it. The message must not show the address. */
export function checkAddress({ database }: DatasetConfig, report: Report): void {
  if (/password=|pwd=|\/\/[^/?;]*:[^/?;]*@|^jdbc:oracle:\w+:[^@]*\/|\{\{secret/i.test(database?.url ?? ""))
    report(["database", "url"], "holds a password. Take it out, and name a secret in database.password_secret.");
}
