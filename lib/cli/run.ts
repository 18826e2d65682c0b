import { type Command, Option } from "commander";
import { isStream } from "../config/dataset";
import { UsageError } from "../errors";
import { warnOfStaleDates } from "./backfill/summary";
import { type GlobalOptions, placeOptions, projectOf, repeatable, requireLocalDryRun, withBackend } from "./context";
import { follow } from "./follow";
import { limitOption } from "./operate/options";
import { planRuns, type RunOptions } from "./run-plan";
import { reportRun } from "./run-summary";
import { runWithTaskList } from "./task-list";

export function addRunCommand(program: Command): void {
  program
    .command("run")
    .summary("load datasets and everything downstream of them")
    .description(
      "Load the given datasets and everything downstream of them. A dataset that fails skips only its own downstream.",
    )
    .argument("[dataset...]", "<layer>/<name>, or a name for each layer that has it (default: all)")
    .option(
      "--date <YYYY-MM-DD>",
      "the day that the data belongs to, or at timestamp grain its time (default: now, in UTC)",
    )
    .option(
      "--source <dataset=location>",
      "read this file, folder or URL in place of a bronze dataset's source_url; repeatable",
      repeatable,
    )
    .option(
      "--sample",
      "read each dataset's sample/ folder and download nothing; without --date, load each of its dates",
    )
    .option("--dry-run", "show what would change, and leave the warehouse as it is")
    .option("--force", "accept what a guard would refuse, such as an empty snapshot or lost Kafka offsets")
    .addOption(new Option("--follow", "go on reading the streams until Ctrl-C").conflicts(["date", "sample", "dryRun"]))
    .addOption(
      new Option("--interval <seconds>", "the wait between two rounds (default: 30)")
        .argParser(limitOption)
        .implies({ follow: true }),
    )
    .option("--json", "print the result as one JSON object")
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
  const project = projectOf(command);
  const plans = planRuns(project, names, options);
  if (options.follow && !plans[0]?.datasets.some(isStream))
    throw new UsageError("--follow needs a dataset with kafka or incoming_files, and this run has none.");
  await withBackend(command, project, async (backend) => {
    await backend.prepare();
    for (const plan of plans) {
      const format = options.follow ? "json line" : plan === plans.at(-1) ? "json" : "json if failed";
      const results = await runWithTaskList(backend, plan);
      warnOfStaleDates(project, plan, results, placeOptions(command));
      if (!reportRun(plan, results, options.json && format)) return;
      if (options.follow) await follow(backend, project, plan, options.interval ?? 30, options.json);
    }
  });
}
