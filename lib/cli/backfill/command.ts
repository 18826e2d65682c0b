import { type Command, Option } from "commander";
import type { ArchiveOptions } from "../../archive/archive";
import type { RunPlan } from "../../backends/backend";
import { type Dataset, isStream } from "../../config/dataset";
import { changesSpec, grainOf, incrementalInputs } from "../../config/flow";
import { connectedGroups } from "../../config/graph";
import type { Project } from "../../config/project";
import { jobSpec } from "../../config/spec/job-spec";
import type { BackfillSpec } from "../../config/spec/job-types";
import { formatMoment } from "../../dates";
import { LakeError, UsageError } from "../../errors";
import type { Warehouse } from "../../warehouse/open";
import { runOperateCommand } from "../../warehouse/read";
import { locationOptions, requireLocalDryRun, selectedProject, withBackend } from "../context";
import { parseDateOption, requireHistory, selectBronze, selectDataset } from "../operate/options";
import { repairAfter, warnOfStaleTables } from "../repair/run";
import { newRunId } from "../run-plan";
import { reportRun } from "../run-summary";
import { runWithTaskList } from "../task-list";
import { openArchive, withArchiveOptions } from "./options";
import { snapshotsByDataset } from "./split-archive";
import { formatDates } from "./summary";

interface BackfillOptions extends ArchiveOptions {
  raw?: boolean;
  skipFailed?: boolean;
  changesOnly?: boolean;
  latestFiles?: boolean;
  dryRun?: boolean;
  force?: boolean;
  json?: boolean;
}

const MAX_PLAN_ATTEMPTS = 3;

export function addBackfillCommands(program: Command): void {
  withArchiveOptions(program.command("backfill"))
    .summary("load an archive of dated snapshots")
    .description("Load an archive of dated snapshots into a bronze dataset and everything downstream of it.")
    .argument("<bronze>", "the bronze dataset to load the snapshots into")
    .addOption(
      new Option("--raw", "reload the snapshots that are stored in the warehouse's raw folder").conflicts([
        "git",
        "files",
        "url",
        "every",
      ]),
    )
    .option("--skip-failed", "skip the dates that fail, and list them")
    .option("--dry-run", "show the dates and their counts, without writing to the warehouse")
    .option("--force", "override the safety guards, such as the guard against an empty snapshot")
    .option("--json", "print the result as JSON")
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
    .summary("rebuild a history from the stored raw files")
    .description("Rebuild a history from the stored raw files in one commit, using the current config and transforms.")
    .argument("<gold>", "a gold dataset that has a temporal_config")
    .option("--from <YYYY-MM-DD>", "rebuild from this date, and keep the earlier history unchanged", parseDateOption)
    .option(
      "--latest-files",
      "read the file that bronze last loaded for each date, even if the history rejected that file",
    )
    .addOption(
      new Option(
        "--changes-only",
        "for a history built from a change feed, drop the versions that came from snapshots or an import",
      ).conflicts("from"),
    )
    .option("--dry-run", "show how the history would differ, without changing it")
    .option("--force", "override the safety guards, such as the guard against an empty snapshot")
    .option("--json", "print the result as JSON")
    .addHelpText("after", "\nExamples:\n  lake rebuild prices --dry-run\n  lake rebuild prices --from 2025-01-01")
    .action(rebuild);
}

async function backfill(name: string, options: BackfillOptions, command: Command): Promise<void> {
  const project = selectedProject(command);
  const targets = selectBronze(project, name);
  const [target] = targets;
  if (target.layer !== "bronze")
    throw new UsageError(`${target.id} reads other datasets. Name a bronze dataset, or use lake rebuild.`);
  if (isStream(target)) throw new UsageError(`${target.id} is a stream, which has no dated snapshots. Use lake run.`);
  const { git, files, url, raw, from = "", to = "9999" } = options;
  if (!(git || files || url || raw))
    throw new UsageError("Say where the snapshots are: --git <file>, --files <location>, --url <template> or --raw.");
  requireLocalDryRun(command);
  const grains = new Set(targets.map((dataset) => grainOf(project.datasets, dataset)));
  if (grains.size > 1 && !raw)
    throw new UsageError(
      `The tables of ${name} differ in grain, so their files are dated differently. Name one table.`,
    );
  const archive = raw ? undefined : (await openArchive({ ...options, byTime: grains.has("timestamp") })).snapshots;
  const snapshots = archive && snapshotsByDataset(project, name, targets, archive);
  const loading = targets.filter(({ id }) => !snapshots || snapshots[id]);
  const given = loading.map(({ id }) => [id, snapshots ? Object.keys(snapshots[id] ?? {}) : null]);
  const span = [from && formatMoment(Date.parse(from)), to];
  await planAndRun(command, project, loading, { given: Object.fromEntries(given), span }, snapshots);
}

async function rebuild(name: string, options: BackfillOptions, command: Command): Promise<void> {
  const { from = "", force = false, changesOnly = false, latestFiles = false } = options;
  const project = selectedProject(command);
  const targets = selectDataset(project, name);
  requireHistory(targets);
  for (const target of targets) requireRebuildable(target, options);
  requireLocalDryRun(command);
  const starts = targets.map(({ config }) => (config.temporal_config?.grain === "day" ? from.slice(0, 10) : from));
  if (new Set(starts).size > 1)
    throw new UsageError(`Some tables of ${name} have day grain, so --from must be a date. Or name one table.`);
  const first = from && formatMoment(Date.parse(starts[0] ?? from));
  const request = { first, force, changes_only: changesOnly, latest_files: latestFiles };
  await planAndRun(command, project, targets, { targets: targets.map(({ id }) => id), ...request });
}

function requireRebuildable(target: Dataset, { from, changesOnly }: BackfillOptions): void {
  const changes = changesSpec(target);
  const readsStream = incrementalInputs(target).length > 0;
  if (changesOnly && !changes)
    throw new UsageError(`${target.id} is made from snapshots, not from changes. Leave out --changes-only.`);
  if (changes && readsStream && !changes.time && !changes.feed)
    throw new UsageError(
      `${target.id} cannot be rebuilt, because its stream does not store the time of each change. Set changes.time in its config.`,
    );
  if (changes?.time && !readsStream && from)
    throw new UsageError(
      `A rebuild of ${target.id} must read all files, because any file may hold changes for any date. Leave out --from.`,
    );
}

/** Plans and runs a backfill or a rebuild. The planner with the command's name in shared/local/operate gets `request`. */
function planAndRun(
  command: Command,
  project: Project,
  targets: Dataset[],
  request: { first?: string; [key: string]: unknown },
  snapshots: Record<string, BackfillSpec["given"]> = {},
) {
  const {
    skipFailed = false,
    changesOnly = false,
    dryRun = false,
    force = false,
    json,
  } = command.opts<BackfillOptions>();
  const groups = connectedGroups(project.datasets).filter((group) => targets.some((target) => group.includes(target)));
  const connected = new Set(groups.flat());
  const group = project.datasets.filter((dataset) => connected.has(dataset));
  const specs = group.map((dataset) => jobSpec(project, dataset));

  async function makePlan(warehouse: Warehouse): Promise<RunPlan> {
    type Parts = Record<string, Pick<BackfillSpec, "dates" | "replayed" | "basis" | "reads" | "raw" | "warnings">>;
    const parts = await runOperateCommand<Parts>(warehouse, command.name(), { specs, ...request });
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
      named: targets,
      datasets: group.filter(({ id }) => parts[id]),
      sources: new Map(),
      force,
      dryRun,
      backfill: Object.fromEntries(
        Object.entries(parts).map(([id, part]) => [id, { ...part, ...shared, given: snapshots[id] ?? {} }]),
      ),
    };
  }

  return withBackend(command, project, async (backend) => {
    await backend.prepare();
    const warehouse = await backend.warehouse();
    // Planning takes no lock. Each job checks the plan under its lock, and is skipped if another run has loaded since.
    for (let attempt = 1; ; attempt++) {
      const plan = await makePlan(warehouse);
      const results = await runWithTaskList(backend, plan);
      const outdated = results.find((result) => result.is_plan_outdated);
      if (!outdated) {
        const context = { backend, project, locationFlags: locationOptions(command) };
        if (command.name() === "rebuild") await warnOfStaleTables(context, plan, results);
        const mayRepair = command.name() === "backfill" && results.every(({ status }) => status !== "failed");
        reportRun(plan, mayRepair ? await repairAfter(context, plan, results) : results, json && "json");
        if (!json) for (const text of formatDates(plan, results)) console.log(`\n${text}`);
        return;
      }
      if (attempt === MAX_PLAN_ATTEMPTS)
        throw new LakeError(
          `${outdated.reason} Other runs keep loading the dataset. Run the command again when they have finished.`,
        );
      console.error(`${outdated.reason} Planning again.`);
    }
  });
}
