import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { type Command, Option } from "commander";
import { withDownstream } from "../config/graph";
import { readingSchema } from "../config/schema/dataset-schema";
import { jobSpec } from "../config/spec/job-spec";
import type { ImportSpec } from "../config/spec/job-types";
import { readingSpec } from "../config/spec/reading-spec";
import { UsageError } from "../errors";
import { type GlobalOptions, projectOf, repeatable } from "./context";
import { act } from "./operate/actions";
import { chosenDataset, dateOption } from "./operate/options";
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
    .summary("start a history from dbt's, SQLMesh's or dlt's")
    .description("Start a history from another tool's table, in one commit. The dataset must have no history yet.")
    .argument("<gold>", "a dataset with temporal_config")
    .argument("<source>", "a Delta table, or an export as Parquet or CSV: a file, a folder or an s3:// address")
    .addOption(
      new Option("--from <tool>", "the tool that wrote it").choices(["dbt", "sqlmesh", "dlt"]).makeOptionMandatory(),
    )
    .option("--column <usual=name>", "one of the tool's own columns has another name; repeatable", repeatable)
    .option("--start <YYYY-MM-DD>", "when the versions began that SQLMesh dates 1970-01-01", dateOption)
    .addOption(
      new Option("--backslashes <meaning>", "how to read backslashes in a CSV export (default: detected)").choices([
        "escapes",
        "nulls",
        "text",
      ]),
    )
    .option("--repair", "settle overlaps and the like by the rule that a refusal states")
    .option("--dry-run", "show the counts and any damage, and write nothing")
    .option("--json", "print the result as one JSON object")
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

function importHistory(name: string, place: string, options: ImportOptions, command: Command): Promise<void> {
  const project = projectOf(command);
  const target = chosenDataset(project, name);
  if (!target.config.temporal_config)
    throw new UsageError(`${target.id} keeps no history. Name a gold dataset that has a temporal_config.`);
  const source = place.startsWith("s3://") ? place : resolve(place);
  if (!place.startsWith("s3://") && !existsSync(source))
    throw new UsageError(`${place} does not exist. Give a file, a folder or an s3:// address.`);
  const { env, warehouse } = command.optsWithGlobals<GlobalOptions>();
  if (place.startsWith("s3://") && !env && !warehouse?.startsWith("s3://"))
    throw new UsageError("A table on S3 is for --env. For a warehouse on this disk, copy it here: aws s3 sync");
  const columns = (options.column ?? []).map((pair): [string, string] => {
    const [, usual, own = ""] = /^(\w+)=(.+)$/s.exec(pair) ?? [];
    if (!usual) throw new UsageError("Write --column as <usual name>=<its name>, such as dbt_valid_to=end_date.");
    return [usual.toLowerCase(), own];
  });
  const upstream = project.datasets.filter((each) => withDownstream(project.datasets, [each]).includes(target));
  const importing = {
    tool: options.from,
    source,
    columns: valuesByKey("--column", columns),
    start: options.start ?? null,
    repair: Boolean(options.repair),
    backslashes: options.backslashes ?? null,
    reading: readingSpec(readingSchema.parse({ skip_lines: 0 })),
    upstream: upstream.map((each) => jobSpec(project, each)),
  };
  return act(command, project, [target], "import", { ...options, importing });
}
