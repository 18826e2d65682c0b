import type { Command } from "commander";
import { clockWarnings } from "../config/code/checks";
import { jobSpec } from "../config/spec/job-spec";
import { count } from "../words";
import { projectOf } from "./context";
import { formatTable } from "./table";

export function addInspectCommands(program: Command): void {
  program
    .command("validate")
    .summary("check the config")
    .description("Check every config.json and the graph of datasets, and report all problems at once. Starts no Spark.")
    .action((_, command: Command) => {
      const { datasets } = projectOf(command);
      for (const dataset of datasets)
        for (const warning of clockWarnings(datasets, dataset)) console.error(`Warning, ${dataset.id}: ${warning}`);
      console.log(`The config is valid: ${count(datasets.length, "dataset")}.`);
    });

  program
    .command("list")
    .summary("show the datasets and what each reads")
    .description("Show the datasets in running order, with what each reads, its tables and its schedule.")
    .option("--json", "print each dataset's job spec, with every name and default filled in")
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
        const { kafka, incoming_files, source_url = incoming_files?.path ?? "", schedule } = dataset.config;
        const reads =
          dataset.sources.map(({ id }) => id).join(", ") ||
          (kafka && `Kafka topic ${kafka.topic}`) ||
          (URL.canParse(source_url) ? new URL(source_url).host : source_url);
        const names = tables.map(({ name }) => `${database}.${name}`).join(", ");
        return [id, reads, write.mode === "history" ? `${names} (history)` : names, schedule?.expression ?? ""];
      });
      console.log(formatTable(["dataset", "reads", "tables", "schedule"], rows));
    });
}
