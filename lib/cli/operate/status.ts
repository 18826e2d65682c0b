import type { Command } from "commander";
import type { Backend } from "../../backends/backend";
import type { Dataset } from "../../config/dataset";
import { connectedGroups, withUpstream } from "../../config/graph";
import { jobSpec } from "../../config/spec/job-spec";
import type { AcceptSpec } from "../../config/spec/job-types";
import { LakeError, UsageError } from "../../errors";
import { formatAge, formatBytes, formatMinute } from "../../format";
import { assessHealth, type Health, healthNotes } from "../../operate/health";
import type { DatasetState } from "../../operate/responses";
import { findOrphans, type Orphan } from "../../warehouse/orphans";
import { runOperateCommand } from "../../warehouse/read";
import { locationOptions, selectedProject, withBackend } from "../context";
import { newRunId } from "../run-plan";
import { escapeControlsKeepingLines, formatTable } from "../table";
import { runWithTaskList } from "../task-list";
import { selectDatasets } from "./options";

interface StatusOptions {
  accept?: boolean;
  json?: boolean;
}

export function addStatusCommand(program: Command): void {
  program
    .command("status")
    .summary("show the health of every dataset")
    .description(
      "Show each dataset's last run, age and size. The command exits with code 1 if any dataset has failed, or is damaged, overdue or stale.",
    )
    .argument("[dataset...]", "<layer>/<name>, or a name alone to select it in every layer (default: all datasets)")
    .option("--accept", "accept the named datasets' stale dates as they are, without changing a row")
    .option("--json", "print the result as JSON")
    .addHelpText("after", "\nExamples:\n  lake status --env prod\n  lake status --accept gold/prices")
    .action(status);
}

async function status(names: string[], options: StatusOptions, command: Command): Promise<void> {
  const project = selectedProject(command);
  if (options.accept && !names.length)
    throw new UsageError("Name the dataset whose stale dates to accept, as in: lake status --accept gold/prices");
  const datasets = selectDatasets(project, names);
  await withBackend(command, project, async (backend) => {
    const warehouse = await backend.warehouse();
    const readFacts = () =>
      runOperateCommand<DatasetState[]>(warehouse, "status", {
        specs: datasets.map((dataset) => jobSpec(project, dataset)),
        groups: connectedGroups(withUpstream(project.datasets, datasets)).map((group) =>
          group.map((dataset) => jobSpec(project, dataset)),
        ),
        ask_brokers: !("environment" in project),
      });
    if (options.accept) await acceptStaleDates(backend, datasets, await readFacts());
    const healths = await assessHealth(project, backend, datasets, await readFacts(), locationOptions(command));
    const orphans = await findOrphans(project, warehouse);
    const hasProblem = healths.some(({ status }) => ["failed", "damaged", "overdue", "stale"].includes(status));
    console.log(
      options.json
        ? JSON.stringify({ status: hasProblem ? "failed" : "ok", datasets: healths, orphans }, null, 2)
        : formatStatus(healths, orphans),
    );
    if (hasProblem) process.exitCode = 1;
  });
}

/** Each dataset's own job records its dates, because on AWS nothing else may write to a table's folder. */
async function acceptStaleDates(backend: Backend, datasets: Dataset[], facts: DatasetState[]): Promise<void> {
  const accepting: Record<string, AcceptSpec> = {};
  for (const [index, { id }] of datasets.entries()) {
    const stale = facts[index]?.stale;
    if (stale) accepting[id] = { dates: stale.acceptance };
    else console.error(`${id} is not stale, so there is nothing to accept.`);
  }
  const named = datasets.filter(({ id }) => accepting[id]);
  if (!named.length) return;
  const now = new Date();
  await backend.prepare();
  const results = await runWithTaskList(backend, {
    id: newRunId(now),
    action: "accept",
    date: now.toISOString().slice(0, 10),
    named,
    datasets: named,
    sources: new Map(),
    force: false,
    dryRun: false,
    accepting,
  });
  const failure = results.find(({ status }) => status !== "succeeded");
  if (failure) throw new LakeError(`${failure.id}: ${failure.reason}`);
}

function formatStatus(healths: Health[], orphans: Orphan[]): string {
  const rows = healths.map((health) => [
    health.id,
    health.status,
    formatMinute(health.last_run?.started_at),
    formatAge(health.age_seconds),
    health.tables[0]?.holds ?? "",
    health.rows?.toLocaleString("en") ?? "",
    health.files?.toLocaleString("en") ?? "",
    formatBytes(health.bytes),
  ]);
  const header = ["dataset", "status", "last run (UTC)", "age", "data as of", "rows", "files", "size"];
  const notes = healths.flatMap((health) =>
    healthNotes(health).map((note) => `${health.id}: ${escapeControlsKeepingLines(note)}`),
  );
  notes.push(...orphans.map(({ advice }) => escapeControlsKeepingLines(advice)));
  return [
    formatTable(header, rows, [false, false, false, true, false, true, true, true]),
    ...(notes.length ? ["", ...notes] : []),
  ].join("\n");
}
