import type { Command } from "commander";
import { clockWarnings } from "../config/code/checks";
import type { Dataset } from "../config/dataset";
import { jobsOf } from "../config/jobs";
import { ConfigError } from "../config/problems";
import { jobSpec } from "../config/spec/job-spec";
import { withSubfolder } from "../config/spec/source-spec";
import { formatCount } from "../format";
import { selectedProject } from "./context";
import { formatTable } from "./table";

export function addInspectCommands(program: Command): void {
  program
    .command("validate")
    .summary("check the config")
    .description(
      "Check every config.json and the dependencies between datasets, and list all problems. This does not start Spark.",
    )
    .option("--json", "print the result as JSON, including any problems")
    .addHelpText("after", "\nExample:\n  lake validate --env prod")
    .action(validate);

  program
    .command("list")
    .summary("list the datasets and their sources")
    .description("List the datasets in run order, with their sources, tables and schedules.")
    .option("--json", "print each dataset's job spec as JSON, with every name and default filled in")
    .addHelpText("after", "\nExample:\n  lake list")
    .action(list);
}

function list({ json }: { json?: boolean }, command: Command): void {
  const project = selectedProject(command);
  if (json) {
    const specs = project.datasets.map((dataset) => jobSpec(project, dataset));
    console.log(JSON.stringify(specs, null, 2));
    return;
  }
  const rows = project.datasets.map((dataset) => {
    const { id, database, tables, write } = jobSpec(project, dataset);
    const names = tables.map(({ name }) => `${database}.${name}`).join(", ");
    const schedule = dataset.config.schedule?.expression ?? "";
    return [id, describeSource(dataset), write.mode === "history" ? `${names} (history)` : names, schedule];
  });
  console.log(formatTable(["dataset", "reads", "tables", "schedule"], rows, [], { movable: ["tables", "reads"] }));
}

function describeSource({ sources, config }: Dataset): string {
  const { kafka, database, incoming_files, source_url = withSubfolder(incoming_files?.path ?? "", config) } = config;
  if (sources.length) return sources.map(({ id }) => id).join(", ");
  if (database) return `${database.table ?? "a query"} in ${database.url.split(/[?;]/)[0]}`;
  if (kafka) return `Kafka topic ${kafka.topic}`;
  return URL.canParse(source_url) ? new URL(source_url).host : source_url;
}

function validate({ json }: { json?: boolean }, command: Command): void {
  try {
    const { datasets } = selectedProject(command);
    const warnings = datasets.flatMap((dataset) =>
      clockWarnings(datasets, dataset).map((text) => `${dataset.id}: ${text}`),
    );
    for (const warning of warnings) console.error(`Warning, ${warning}`);
    const result = { status: "valid", datasets: datasets.map(({ id }) => id), problems: [], warnings };
    console.log(
      json
        ? JSON.stringify(result, null, 2)
        : `The config is valid: ${formatCount(jobsOf(datasets).length, "dataset")}.`,
    );
  } catch (error) {
    if (json && error instanceof ConfigError)
      console.log(JSON.stringify({ status: "invalid", datasets: [], problems: error.problems, warnings: [] }, null, 2));
    throw error;
  }
}
