import { type Command, Option } from "commander";
import type { Backend, RunPlan } from "../backends/backend";
import { isStream } from "../config/dataset";
import type { Project } from "../config/project";
import { UsageError } from "../errors";
import { findOrphans } from "../warehouse/orphans";
import {
  type GlobalOptions,
  locationOptions,
  repeatable,
  requireLocalDryRun,
  selectedProject,
  withBackend,
} from "./context";
import { follow } from "./follow";
import { parsePositiveInteger } from "./operate/options";
import { type RepairPlanner, startRepairPlanner } from "./repair/plan";
import { repairAfter } from "./repair/run";
import { planRuns, type RunOptions } from "./run-plan";
import { reportRun } from "./run-summary";
import { escapeControls } from "./table";
import { runWithTaskList } from "./task-list";

export function addRunCommand(program: Command): void {
  program
    .command("run")
    .summary("load datasets and everything downstream of them")
    .description(
      "Load the given datasets and everything downstream of them, and then repair their stale dates. If a dataset fails, only the datasets downstream of it are skipped.",
    )
    .argument("[dataset...]", "<layer>/<name>, or a name alone to select it in every layer (default: all datasets)")
    .option(
      "--date <YYYY-MM-DD>",
      "the date of the data, or its time for a history at timestamp grain (default: now, in UTC)",
    )
    .option(
      "--source <dataset=location>",
      "read this file, folder or URL in place of a bronze dataset's source_url; repeatable",
      repeatable,
    )
    .option(
      "--sample",
      "read each dataset's sample/ folder instead of downloading; without --date, load every sample date",
    )
    .option("--dry-run", "show what would change, without writing to the warehouse")
    .option("--force", "override the safety guards, such as those against an empty snapshot or lost Kafka offsets")
    .addOption(
      new Option("--force-only <dataset>", "override the safety guards for this dataset or table alone; repeatable")
        .argParser(repeatable)
        .conflicts("force"),
    )
    .option("--no-reuse", "load every table, even if its inputs and code have not changed")
    .option("--full-refresh", "recompute the run's incremental tables from their whole streams")
    .addOption(new Option("--follow", "keep reading the streams until Ctrl-C").conflicts(["date", "sample", "dryRun"]))
    .addOption(
      new Option(
        "--interval <seconds>",
        "how long to wait between reads of the streams; implies --follow (default: 30)",
      )
        .argParser(parsePositiveInteger)
        .implies({ follow: true }),
    )
    .option("--json", "print the result as JSON")
    .addHelpText(
      "after",
      "\nExamples:\n  lake run --sample\n  lake run fda-nsde --date 2026-03-01 --source fda-nsde=./nsde-march.zip\n  lake run silver/fda-all-ndc --dry-run",
    )
    .action(run);
}

async function run(
  names: string[],
  options: RunOptions & { json?: boolean; follow?: boolean; interval?: number },
  command: Command,
): Promise<void> {
  const { env } = command.optsWithGlobals<GlobalOptions>();
  requireLocalDryRun(command);
  if (options.sample && env)
    throw new UsageError("--sample would put made-up rows into a deployed history. Leave out --env.");
  if (options.follow && env)
    throw new UsageError("--follow runs on this machine. On AWS, give the dataset a schedule.");
  const project = selectedProject(command);
  const plans = planRuns(project, names, options);
  if (options.follow && !plans[0]?.datasets.some(isStream))
    throw new UsageError("--follow needs a dataset with kafka or incoming_files, and this run has none.");
  await withBackend(command, project, async (backend) => {
    await backend.prepare();
    await warnOfOrphans(project, backend);
    for (const plan of plans) {
      // A run over several sample dates prints one JSON object, for the last date or for the date that fails.
      const singleFormat = plan === plans.at(-1) ? "json" : "json if failed";
      const format = options.follow ? "json line" : singleFormat;
      const planner = plan === plans.at(-1) ? await startPlannerEarly(project, backend, plan) : undefined;
      const context = { backend, project, locationFlags: locationOptions(command), planner };
      let results = await runWithTaskList(backend, plan);
      // The later sample dates are about to be loaded anyway, so a repair can wait for them.
      if (plan === plans.at(-1) || results.some(({ status, is_deferred }) => is_deferred || status === "failed"))
        results = await repairAfter(context, plan, results);
      if (!reportRun(plan, results, options.json && format)) return;
      if (options.follow) await follow(backend, project, plan, options.interval ?? 30, options.json);
    }
  });
}

async function warnOfOrphans(project: Project, backend: Backend): Promise<void> {
  // Credentials that may start a run on AWS are not always allowed to list the bucket.
  const orphans = await backend
    .warehouse()
    .then((warehouse) => findOrphans(project, warehouse))
    .catch(() => []);
  for (const { advice } of orphans) console.error(escapeControls(`Warning: ${advice}`));
}

/** A dry run's warehouse does not exist yet, and credentials for S3 may expire during the load. */
async function startPlannerEarly(
  project: Project,
  backend: Backend,
  plan: RunPlan,
): Promise<RepairPlanner | undefined> {
  if (plan.dryRun || "environment" in project) return undefined;
  const warehouse = await backend.warehouse();
  return warehouse.s3 ? undefined : startRepairPlanner(project, warehouse);
}
