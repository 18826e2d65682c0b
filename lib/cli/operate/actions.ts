// The commands that are actions of a dataset's one job, as a load is.
import { type Command, InvalidArgumentError, Option } from "commander";
import type { RunPlan } from "../../backends/backend";
import type { Dataset } from "../../config/dataset";
import type { Project } from "../../config/project";
import type { ImportSpec } from "../../config/spec/job-types";
import { isDate, parsedTime } from "../../dates";
import { UsageError } from "../../errors";
import { projectOf, withBackend } from "../context";
import { newRunId, requireDatasets } from "../run-plan";
import { reportRun } from "../run-summary";
import { runWithTaskList } from "../task-list";
import { chosenDataset, chosenDatasets } from "./options";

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
  const ofAll = (action: RunPlan["action"]) => (names: string[], options: ActionOptions, command: Command) => {
    const project = projectOf(command);
    return act(command, project, names.length ? chosenDatasets(project, names) : [], action, options);
  };
  program
    .command("check")
    .summary("prove that the histories are sound")
    .description(
      "Check every version of every key, and that Athena can read each table. Exits 1 and names the keys if not.",
    )
    .argument("[dataset...]", "default: all")
    .option("--json", "print the result as one JSON object")
    .addHelpText("after", "\nExample:\n  lake check prices")
    .action(ofAll("check"));

  program
    .command("restore")
    .summary("take a dataset back to before a load")
    .description(
      "Take a dataset's tables, and its record of loads, back to an earlier state. Its downstream stays as it is.",
    )
    .argument("[dataset]", "<layer>/<name>, or the name alone")
    .usage("[options] <dataset>")
    .addOption(
      new Option(
        "--undo [loads]",
        "so many loads back; without a number, to before its last load or restore",
      ).conflicts(["version", "timestamp"]),
    )
    .addOption(new Option("--version <number>", "to a version that lake history lists").argParser(versionOption))
    .addOption(
      new Option("--timestamp <time>", "to a time, in UTC unless it has an offset")
        .argParser(timeOption)
        .conflicts("version"),
    )
    .option("--dry-run", "show where it would go, and change nothing")
    .option("--json", "print the result as one JSON object")
    .addHelpText(
      "after",
      "\nExamples:\n  lake restore item-prices --undo\n  lake restore item-prices --undo 3\n  lake restore item-prices --timestamp '2026-03-01 06:00'",
    )
    .action((given: string | undefined, options: ActionOptions, command: Command) => {
      // In "--undo prices", the word is the dataset's name.
      const word = typeof options.undo === "string" ? options.undo : undefined;
      const [name, loads] = given || /^\d+$/.test(word ?? "") ? [given, word] : [word];
      if (!name) throw new UsageError("Name the dataset, as in: lake restore prices --undo");
      if (loads !== undefined && !/^[1-9]\d{0,5}$/.test(loads))
        throw new UsageError(`--undo "${loads}" is no number of loads. Give a whole number above 0, or none.`);
      if (!options.undo && options.version === undefined && !options.timestamp)
        throw new UsageError("Say where to go back to: --undo, --version <number> or --timestamp <time>.");
      const project = projectOf(command);
      return act(command, project, [chosenDataset(project, name)], "restore", {
        ...options,
        loads: loads ? Number(loads) : undefined,
      });
    });

  program
    .command("maintain")
    .summary("optimize and vacuum what is due")
    .description("Run OPTIMIZE and VACUUM on the tables for which they are due. No query's answer changes.")
    .argument("[dataset...]", "default: all")
    .option("--dry-run", "show what is due, and change nothing")
    .option("--force", "do both now, due or not")
    .option("--json", "print the result as one JSON object")
    .addHelpText("after", "\nExample:\n  lake maintain --dry-run")
    .action(ofAll("maintain"));
}

export function act(
  command: Command,
  project: Project,
  named: Dataset[],
  action: RunPlan["action"],
  options: ActionOptions,
) {
  requireDatasets(project);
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
    reportRun(plan, await runWithTaskList(backend, plan), options.json && "json");
  });
}

function versionOption(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError("Give a whole number, as lake history lists them.");
  return Number(text);
}

function timeOption(text: string): string {
  const time = parsedTime(isDate(text) ? `${text} 00:00` : text);
  if (!time) throw new InvalidArgumentError("Write it as YYYY-MM-DD HH:MM:SS.");
  if (Date.parse(time) > Date.now()) throw new InvalidArgumentError("That is in the future. Times are in UTC.");
  return time;
}
