import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { type Command, Option } from "commander";
import { withUpstream } from "../config/graph";
import { requireOneTable } from "../config/references";
import { readingSchema } from "../config/schema/dataset-schema";
import { jobSpec } from "../config/spec/job-spec";
import type { ImportSpec } from "../config/spec/job-types";
import { readingSpec } from "../config/spec/reading-spec";
import { UsageError } from "../errors";
import { type GlobalOptions, repeatable, selectedProject } from "./context";
import { runAction } from "./operate/actions";
import { parseDateOption, requireHistory, selectDataset } from "./operate/options";
import { valuesByKey } from "./repeated-options";

interface ImportOptions {
  from: ImportSpec["tool"];
  column?: string[];
  start?: string;
  repair?: boolean;
  backslashes?: ImportSpec["backslashes"];
}

export function addImportCommand(program: Command): void {
  program
    .command("import")
    .summary("import a history table from dbt, SQLMesh or dlt")
    .description(
      "Import another tool's SCD type 2 table as the start of a history, in one commit. The dataset must have no history yet.",
    )
    .argument("<gold>", "a gold dataset that has a temporal_config")
    .argument("<source>", "the file, folder or s3:// URL of a Delta table, or of a Parquet or CSV export")
    .addOption(
      new Option("--from <tool>", "the tool that wrote the table")
        .choices(["dbt", "sqlmesh", "dlt"])
        .makeOptionMandatory(),
    )
    .option(
      "--column <default=actual>",
      "map a renamed metadata column, as in dbt_valid_to=end_date; repeatable",
      repeatable,
    )
    .option("--start <YYYY-MM-DD>", "the date to use in place of SQLMesh's 1970-01-01", parseDateOption)
    .addOption(
      new Option("--backslashes <meaning>", "how to read backslashes in a CSV export (default: detected)").choices([
        "escapes",
        "nulls",
        "text",
      ]),
    )
    .option(
      "--repair",
      "repair overlapping versions and similar problems; run without this option first to see each repair",
    )
    .option("--dry-run", "show the counts and any problems, without writing anything")
    .option("--json", "print the result as JSON")
    .addHelpText(
      "after",
      `
Examples:
  lake import prices prices_snapshot.parquet --from dbt --dry-run
  lake import prices snapshot.csv --from dbt --column dbt_valid_from=start_date --column dbt_valid_to=end_date
  lake import prices s3://example/warehouse/prices/ --from sqlmesh --start 2024-03-01 --env prod`,
    )
    .action(importHistory);
}

function importHistory(name: string, location: string, options: ImportOptions, command: Command): Promise<void> {
  const project = selectedProject(command);
  const datasets = selectDataset(project, name);
  requireHistory(datasets);
  const target = requireOneTable(datasets, "lake import");
  const source = location.startsWith("s3://") ? location : resolve(location);
  if (!location.startsWith("s3://") && !existsSync(source))
    throw new UsageError(`${location} does not exist. Give a file, a folder or an s3:// URL.`);
  const { env, warehouse } = command.optsWithGlobals<GlobalOptions>();
  if (location.startsWith("s3://") && !env && !warehouse?.startsWith("s3://"))
    throw new UsageError(
      "Importing from S3 needs --env or a warehouse on S3. For a local warehouse, first download the table with: aws s3 sync",
    );
  const columns = (options.column ?? []).map((pair): [string, string] => {
    const [, defaultName, actualName = ""] = /^(\w+)=(.+)$/s.exec(pair) ?? [];
    if (!defaultName)
      throw new UsageError("Write --column as <default name>=<actual name>, such as dbt_valid_to=end_date.");
    return [defaultName.toLowerCase(), actualName];
  });
  const upstream = withUpstream(project.datasets, [target]);
  const importing = {
    tool: options.from,
    source,
    columns: valuesByKey("--column", columns),
    start: options.start ?? null,
    repair: Boolean(options.repair),
    backslashes: options.backslashes ?? null,
    reading: readingSpec(readingSchema.parse({ skip_lines: 0 })),
    upstream: upstream.map((dataset) => jobSpec(project, dataset)),
  };
  return runAction(command, project, [target], "import", { ...options, importing });
}
