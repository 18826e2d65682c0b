import type { Command } from "commander";
import { clockWarnings } from "../config/code/checks";
import { ConfigError } from "../config/problems";
import { jobSpec } from "../config/spec/job-spec";
import { count } from "../format";
import { projectOf } from "./context";
import { formatTable } from "./table";

export function addInspectCommands(program: Command): void {
  program
    .command("validate")
    .summary("check the config")
    .description("Check every config.json and the graph of datasets, and report all problems at once. Starts no Spark.")
    .option("--json", "print one JSON object, with any problems")
    .addHelpText("after", "\nExample:\n  lake validate --env prod")
    .action(validate);

  program
    .command("list")
    .summary("show the datasets and what each reads")
    .description("Show the datasets in running order, with what each reads, its tables and its schedule.")
    .option("--json", "print each dataset's job spec, with every name and default filled in")
    .addHelpText("after", "\nExample:\n  lake list")
    .action(({ json }: { json?: boolean }, command: Command) => {
      const project = projectOf(command);
      if (json)
        return console.log(
          JSON.stringify(
            project.datasets.map((dataset) => jobSpec(project, dataset)),
            null,
            2,
          ),
        );
      const rows = project.datasets.map((dataset) => {
        const { id, database, tables, write } = jobSpec(project, dataset);
        const {
          kafka,
          incoming_files,
          database: from,
          source_url = incoming_files?.path ?? "",
          schedule,
        } = dataset.config;
        const reads =
          dataset.sources.map(({ id }) => id).join(", ") ||
          (from && `${from.table ?? "a query"} in ${from.url.split(/[?;]/)[0]}`) ||
          (kafka && `Kafka topic ${kafka.topic}`) ||
          (URL.canParse(source_url) ? new URL(source_url).host : source_url);
        const names = tables.map(({ name }) => `${database}.${name}`).join(", ");
        return [id, reads, write.mode === "history" ? `${names} (history)` : names, schedule?.expression ?? ""];
      });
      console.log(formatTable(["dataset", "reads", "tables", "schedule"], rows, [], { movable: ["tables", "reads"] }));
    });
}

function validate({ json }: { json?: boolean }, command: Command): void {
  try {
    const { datasets } = projectOf(command);
    const warnings = datasets.flatMap((each) => clockWarnings(datasets, each).map((text) => `${each.id}: ${text}`));
    for (const warning of warnings) console.error(`Warning, ${warning}`);
    const found = { status: "valid", datasets: datasets.map(({ id }) => id), problems: [], warnings };
    console.log(json ? JSON.stringify(found, null, 2) : `The config is valid: ${count(datasets.length, "dataset")}.`);
  } catch (error) {
    if (json && error instanceof ConfigError)
      console.log(JSON.stringify({ status: "invalid", datasets: [], problems: error.problems, warnings: [] }, null, 2));
    throw error;
  }
}
