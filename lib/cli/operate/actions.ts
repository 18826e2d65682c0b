// `lake check`, `restore` and `maintain`. Each runs as an action of the same job that loads the dataset.
import { type Command, InvalidArgumentError, Option } from "commander";
import type { Backend, RunPlan } from "../../backends/backend";
import type { Dataset } from "../../config/dataset";
import type { Project } from "../../config/project";
import { requireOneTable } from "../../config/references";
import { jobSpec } from "../../config/spec/job-spec";
import type { ImportSpec } from "../../config/spec/job-types";
import { isDate, parseTimestamp } from "../../dates";
import { UsageError } from "../../errors";
import { runOperateCommand } from "../../warehouse/read";
import { locationOptions, selectedProject, withBackend } from "../context";
import { warnOfStaleTables } from "../repair/run";
import { newRunId, requireAnyDataset } from "../run-plan";
import { reportRun } from "../run-summary";
import { runWithTaskList } from "../task-list";
import { selectDataset, selectDatasets } from "./options";

interface ActionOptions {
  dryRun?: boolean;
  force?: boolean;
  json?: boolean;
  version?: number;
  timestamp?: string;
  undo?: boolean | string;
  loads?: number;
  importing?: ImportSpec;
}

export function addActionCommands(program: Command): void {
  const actionHandler = (action: RunPlan["action"]) => (names: string[], options: ActionOptions, command: Command) => {
    const project = selectedProject(command);
    return runAction(command, project, names.length ? selectDatasets(project, names) : [], action, options);
  };
  program
    .command("check")
    .summary("check that the history tables are consistent")
    .description(
      "Check every version of every key, and check that Athena can read each table. If a check fails, the command lists the affected keys and exits with code 1.",
    )
    .argument("[dataset...]", "<layer>/<name>, or a name alone to select it in every layer (default: all datasets)")
    .option("--json", "print the result as JSON")
    .addHelpText("after", "\nExample:\n  lake check prices")
    .action(actionHandler("check"));

  program
    .command("restore")
    .summary("roll a dataset back to an earlier state")
    .description(
      "Roll a dataset's tables and load log back to an earlier state. The tables downstream are stale until the next run repairs them.",
    )
    .argument("[dataset]", "<layer>/<name>, or a name alone")
    .usage("[options] <dataset>")
    .addOption(
      new Option("--undo [loads]", "undo this many loads; without a number, undo the last load or restore").conflicts([
        "version",
        "timestamp",
      ]),
    )
    .addOption(
      new Option("--version <number>", "restore this Delta version, as listed by lake history").argParser(
        parseVersionOption,
      ),
    )
    .addOption(
      new Option("--timestamp <time>", "restore the state as of this time, which is in UTC unless it has an offset")
        .argParser(parseTimeOption)
        .conflicts("version"),
    )
    .option("--dry-run", "show the version that would be restored, without changing anything")
    .option("--json", "print the result as JSON")
    .addHelpText(
      "after",
      "\nExamples:\n  lake restore item-prices --undo\n  lake restore item-prices --undo 3\n  lake restore item-prices --timestamp '2026-03-01 06:00'",
    )
    .action((argument: string | undefined, options: ActionOptions, command: Command) => {
      let name = argument;
      let loads = typeof options.undo === "string" ? options.undo : undefined;
      if (!name && !/^\d+$/.test(loads ?? "")) {
        // Commander reads the dataset's name in "--undo prices" as the option's value.
        name = loads;
        loads = undefined;
      }
      if (!name) throw new UsageError("Name the dataset, as in: lake restore prices --undo");
      if (loads !== undefined && !/^[1-9]\d{0,5}$/.test(loads))
        throw new UsageError(
          `--undo "${loads}" is not a number of loads. Give a whole number above 0, or leave the number out.`,
        );
      if (!options.undo && options.version === undefined && !options.timestamp)
        throw new UsageError("Choose the state to restore with --undo, --version <number> or --timestamp <time>.");
      const project = selectedProject(command);
      const datasets = selectDataset(project, name);
      if (options.version !== undefined) requireOneTable(datasets, "--version");
      return runAction(command, project, datasets, "restore", {
        ...options,
        loads: loads ? Number(loads) : undefined,
      });
    });

  program
    .command("maintain")
    .summary("optimize and vacuum the tables that need it")
    .description("Run OPTIMIZE and VACUUM on the tables for which they are due. Query results do not change.")
    .argument("[dataset...]", "<layer>/<name>, or a name alone to select it in every layer (default: all datasets)")
    .option("--dry-run", "show which operations are due, without changing anything")
    .option("--force", "run OPTIMIZE and VACUUM even if they are not due")
    .option("--json", "print the result as JSON")
    .addHelpText("after", "\nExample:\n  lake maintain --dry-run")
    .action(actionHandler("maintain"));
}

/** Runs an action on the named datasets, or on all datasets if none is named, and prints the result. */
export function runAction(
  command: Command,
  project: Project,
  named: Dataset[],
  action: RunPlan["action"],
  options: ActionOptions,
) {
  requireAnyDataset(project);
  const { version, timestamp, loads, importing, force = false, dryRun = false } = options;
  const now = new Date();
  const datasets = named.length ? named : project.datasets;
  const date = now.toISOString().slice(0, 10);
  const plan = {
    id: newRunId(now),
    action,
    date,
    named,
    datasets,
    sources: new Map(),
    force,
    dryRun,
    to: { version, timestamp, loads },
    importing,
  };
  return withBackend(command, project, async (backend) => {
    await backend.prepare();
    if (options.undo && named.length > 1) await requireSameLoads(project, backend, named, loads ?? 1);
    const results = await runWithTaskList(backend, plan);
    if (action === "restore" || action === "import")
      await warnOfStaleTables({ backend, project, locationFlags: locationOptions(command) }, plan, results);
    reportRun(plan, results, options.json && "json");
  });
}

/** Undoing the last load of every table goes back to one moment only if the same runs made those loads. */
async function requireSameLoads(project: Project, backend: Backend, members: Dataset[], count: number): Promise<void> {
  const specs = members.map((member) => jobSpec(project, member));
  const runIds = await runOperateCommand<string[][]>(await backend.warehouse(), "last_runs", { specs, count });
  const other = members.find((_, index) => `${runIds[index]}` !== `${runIds[0]}`);
  if (other)
    throw new UsageError(
      `${members[0]?.id} and ${other.id} were last written by different runs, so --undo would take them back to different times. Give --timestamp, or name one table.`,
    );
}

function parseVersionOption(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError("Give a whole number, as listed by lake history.");
  return Number(text);
}

function parseTimeOption(text: string): string {
  const time = parseTimestamp(isDate(text) ? `${text} 00:00` : text);
  if (!time) throw new InvalidArgumentError("Write it as YYYY-MM-DD HH:MM:SS.");
  if (Date.parse(time) > Date.now()) throw new InvalidArgumentError("That time is in the future. Times are in UTC.");
  return time;
}
