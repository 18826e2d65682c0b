import { readFileSync } from "node:fs";
import { join } from "node:path";
import { type Command, Option } from "commander";
import { PlanRunner } from "../../backends/local/plan";
import type { Dataset } from "../../config/dataset";
import { withDownstream, withUpstream } from "../../config/graph";
import type { Project } from "../../config/project";
import type { DatasetPlan } from "../../config/spec/job-types";
import type { Warehouse } from "../../warehouse/open";
import { isWarm, selectBackend, selectedProject, withCleanup } from "../context";
import { selectDatasets } from "../operate/options";
import { requireAnyDataset } from "../run-plan";
import { sampleSource } from "../run-sources";
import { formatMarkdown, formatText } from "./format";

interface PlanOptions {
  format: "text" | "markdown" | "json";
  failOnChange?: boolean;
}

export function addPlanCommand(program: Command): void {
  program
    .command("plan")
    .summary("show what the current code would do to the stored tables")
    .description(
      "Compile every transform and expectation. Run the code that differs from what last loaded a table on the stored inputs, and show the columns, keys and rows that would change. No source is downloaded, and nothing is written. With --env, Spark runs on this machine and reads the deployed tables.",
    )
    .argument("[dataset...]", "<layer>/<name>, or a name alone to select it in every layer (default: all datasets)")
    .option("--fail-on-change", "exit with code 1 if a stored table would change")
    .addOption(
      new Option("--format <format>", "the output format; markdown suits a pull request")
        .choices(["text", "markdown", "json"])
        .default("text"),
    )
    .addOption(new Option("--json", "print the result as JSON").implies({ format: "json" }))
    .addHelpText("after", "\nExamples:\n  lake plan\n  lake plan --env prod --format markdown --fail-on-change")
    .action(plan);
}

async function plan(names: string[], options: PlanOptions, command: Command): Promise<void> {
  const project = selectedProject(command);
  requireAnyDataset(project);
  const selected = withDownstream(project.datasets, selectDatasets(project, names));
  const backend = await selectBackend(command, project);
  const plans = await evaluate(project, await backend.warehouse(), selected, isWarm(command));
  const has = (status: DatasetPlan["status"]) => plans.some((datasetPlan) => datasetPlan.status === status);
  const status = (["failed", "changed", "unchecked"] as const).find(has) ?? "unchanged";
  const formatters = {
    text: () => formatText(plans),
    markdown: () => formatMarkdown(plans),
    json: () => JSON.stringify({ status, datasets: plans }, null, 2),
  };
  console.log(formatters[options.format]());
  if (status === "failed" || (status === "changed" && options.failOnChange)) process.exitCode = 1;
}

/** The datasets upstream of the selected ones are evaluated too, because they supply the columns of their tables. */
function evaluate(project: Project, warehouse: Warehouse, selected: Dataset[], warm: boolean): Promise<DatasetPlan[]> {
  const runner = new PlanRunner(project, warehouse, warm);
  return withCleanup(runner, async () => {
    const plans: DatasetPlan[] = [];
    for (const dataset of withUpstream(project.datasets, selected)) {
      const is_selected = selected.includes(dataset);
      if (is_selected) console.error(`${dataset.id}: checking`);
      const local_source = dataset.layer === "bronze" ? sampleSource(dataset, "9999-12-31").url : null;
      const datasetPlan = await runner.evaluate(dataset, { is_selected, local_source });
      if (is_selected) plans.push(locateConfigError(project, dataset, datasetPlan));
    }
    return plans;
  });
}

/** An error that is not in a transform comes from the dataset's config. For an expectation, this finds its line. */
function locateConfigError(project: Project, { file, config }: Dataset, datasetPlan: DatasetPlan): DatasetPlan {
  const { error } = datasetPlan;
  if (!error || error.file) return datasetPlan;
  const rule = config.expectations?.find(({ name }) => name === error.expectation);
  const lines = readFileSync(join(project.folder, file), "utf8").split("\n");
  const lineOf = (text?: string) => (text ? lines.findIndex((line) => line.includes(JSON.stringify(text))) + 1 : 0);
  return { ...datasetPlan, error: { ...error, file, line: lineOf(rule?.condition) || lineOf(rule?.name) || null } };
}
