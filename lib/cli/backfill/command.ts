import { type Command, Option } from "commander";
import type { ArchiveOptions } from "../../archive/archive";
import type { RunPlan } from "../../backends/backend";
import { type Dataset, isStream } from "../../config/dataset";
import { changesOf, gainedBy, grainOf } from "../../config/flow";
import { datasetNamed, groupsOf } from "../../config/graph";
import type { Project } from "../../config/project";
import { jobSpec } from "../../config/spec/job-spec";
import type { BackfillSpec } from "../../config/spec/job-types";
import { momentText } from "../../dates";
import { LakeError, UsageError } from "../../errors";
import type { Warehouse } from "../../warehouse/open";
import { operate } from "../../warehouse/read";
import { projectOf, requireLocalDryRun, withBackend } from "../context";
import { chosenDataset, dateOption } from "../operate/options";
import { newRunId } from "../run-plan";
import { reportRun } from "../run-summary";
import { runWithTaskList } from "../task-list";
import { openArchive, withArchiveOptions } from "./options";
import { datesReport } from "./summary";

interface Options extends ArchiveOptions {
  raw?: boolean;
  skipFailed?: boolean;
  changesOnly?: boolean;
  latestFiles?: boolean;
  dryRun?: boolean;
  force?: boolean;
  json?: boolean;
}

const MOST_PLANS = 3;

export function addBackfillCommands(program: Command): void {
  withArchiveOptions(program.command("backfill"))
    .summary("load many dated snapshots at once")
    .description("Load an archive of dated snapshots into a bronze dataset and everything downstream of it.")
    .argument("<bronze>", "the dataset whose snapshots they are")
    .addOption(new Option("--raw", "the snapshots that raw has kept").conflicts(["git", "files", "url", "every"]))
    .option("--skip-failed", "go on without the dates that fail, and list them")
    .option("--dry-run", "show the dates and the counts, and leave the warehouse as it is")
    .option("--force", "accept what a guard would refuse")
    .option("--json", "print the result as one JSON object")
    .addHelpText(
      "after",
      `
Examples:
  lake backfill prices --git data/prices.csv
  lake backfill prices --files 'exports/*.csv' --skip-failed
  lake backfill prices --url 'https://example.org/{date:yyyy-MM}/prices.zip' --from 2020-01-01 --every month`,
    )
    .action(backfill);

  program
    .command("rebuild")
    .summary("make a history again from the kept raw files")
    .description("Make a history again from the kept raw files, with today's config and transforms, in one commit.")
    .argument("<gold>", "a dataset with temporal_config")
    .option("--from <YYYY-MM-DD>", "keep the history before this date as it is", dateOption)
    .option("--latest-files", "read the file that bronze last loaded for each date, even if the history refused it")
    .addOption(
      new Option("--changes-only", "in a history of changes, drop what snapshots or an import gave").conflicts("from"),
    )
    .option("--dry-run", "show how the history would differ, and leave it as it is")
    .option("--force", "accept what a guard would refuse")
    .option("--json", "print the result as one JSON object")
    .addHelpText("after", "\nExamples:\n  lake rebuild prices --dry-run\n  lake rebuild prices --from 2025-01-01")
    .action(rebuild);
}

async function backfill(name: string, options: Options, command: Command): Promise<void> {
  const project = projectOf(command);
  const target = project.datasets.find(({ id }) => id === `bronze/${name}`) ?? datasetNamed(project.datasets, name);
  if (target.layer !== "bronze")
    throw new UsageError(`${target.id} reads other datasets. Name a bronze one, or use lake rebuild.`);
  if (isStream(target)) throw new UsageError(`${target.id} is a stream, which has no dated snapshots. Use lake run.`);
  const { git, files, url, raw, from = "", to = "9999" } = options;
  if (!(git || files || url || raw))
    throw new UsageError("Say where the snapshots are: --git <file>, --files <place>, --url <template> or --raw.");
  requireLocalDryRun(command);
  const byTime = grainOf(project.datasets, target) === "timestamp";
  const given = raw ? undefined : (await openArchive({ ...options, byTime })).snapshots;
  await act(
    command,
    project,
    target,
    { given: given ? Object.keys(given) : null, span: [from && momentText(Date.parse(from)), to] },
    given,
  );
}

async function rebuild(name: string, options: Options, command: Command): Promise<void> {
  const { from = "", force = false, changesOnly = false, latestFiles = false } = options;
  const project = projectOf(command);
  const target = chosenDataset(project, name);
  if (!target.config.temporal_config)
    throw new UsageError(`${target.id} keeps no history. Name a gold dataset that has a temporal_config.`);
  const [changes, isOnStream] = [changesOf(target), gainedBy(target).length > 0];
  if (changesOnly && !changes)
    throw new UsageError(`${target.id} is made from snapshots, not from changes. Leave out --changes-only.`);
  if (changes && isOnStream && !changes.time && !changes.feed)
    throw new UsageError(
      `The changes of ${target.id} were dated by their runs, which its stream does not keep. Give it a changes.time.`,
    );
  if (changes?.time && !isOnStream && from)
    throw new UsageError(
      `A file of ${target.id} may hold changes of any time, so all are read again. Leave out --from.`,
    );
  requireLocalDryRun(command);
  const first =
    from && momentText(Date.parse(target.config.temporal_config.grain === "day" ? from.slice(0, 10) : from));
  await act(command, project, target, { first, force, changes_only: changesOnly, latest_files: latestFiles });
}

/** The planner of the command's name in shared/local/operate takes the `request`. */
function act(
  command: Command,
  project: Project,
  target: Dataset,
  request: { first?: string; [key: string]: unknown },
  given: BackfillSpec["given"] = {},
) {
  const { skipFailed = false, changesOnly = false, dryRun = false, force = false, json } = command.opts<Options>();
  const group = groupsOf(project.datasets).find((each) => each.includes(target)) ?? [];
  const specs = group.map((each) => jobSpec(project, each));

  async function planned(warehouse: Warehouse): Promise<RunPlan> {
    type Parts = Record<string, Pick<BackfillSpec, "dates" | "replayed" | "basis" | "reads" | "raw" | "warnings">>;
    const parts = await operate<Parts>(warehouse, command.name(), { specs, target: target.id, ...request });
    const shared = {
      series: Object.keys(parts),
      rebuild: command.name() === "rebuild",
      first: request.first ?? "",
      changes_only: changesOnly,
      skip_failed: skipFailed,
      warehouse: dryRun ? warehouse.location : null,
    };
    const now = new Date();
    return {
      id: newRunId(now),
      action: "backfill",
      date: now.toISOString().slice(0, 10),
      named: [target],
      datasets: group.filter(({ id }) => parts[id]),
      sources: new Map(),
      force,
      dryRun,
      backfill: Object.fromEntries(
        Object.entries(parts).map(([id, part]) => [id, { ...part, ...shared, given: id === target.id ? given : {} }]),
      ),
    };
  }

  return withBackend(command, project, async (backend) => {
    await backend.prepare();
    const warehouse = await backend.warehouse();
    // A plan is made without a lock. Each job tests it under its lock, and is skipped if another run came between.
    for (let number = 1; ; number++) {
      const plan = await planned(warehouse);
      const results = await runWithTaskList(backend, plan);
      const outdated = results.find((result) => result.is_plan_outdated);
      if (!outdated) {
        reportRun(plan, results, json && "json");
        if (!json) for (const text of datesReport(plan, results)) console.log(`\n${text}`);
        return;
      }
      if (number === MOST_PLANS)
        throw new LakeError(`${outdated.reason} Other runs keep loading it. Repeat the command when they are done.`);
      console.error(`${outdated.reason} Planning it again.`);
    }
  });
}
