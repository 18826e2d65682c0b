import type { Command } from "commander";
import { jobSpec } from "../../config/spec/job-spec";
import { formatAge, formatBytes, formatMinute } from "../../format";
import { assessHealth, type Health, healthNotes } from "../../operate/health";
import type { DatasetState } from "../../operate/responses";
import { runOperateCommand } from "../../warehouse/read";
import { selectedProject, withBackend } from "../context";
import { escapeControlsKeepingLines, formatTable } from "../table";
import { selectDatasets } from "./options";

export function addStatusCommand(program: Command): void {
  program
    .command("status")
    .summary("show the health of every dataset")
    .description(
      "Show each dataset's last run, age and size. The command exits with code 1 if any dataset has failed, is damaged or is overdue.",
    )
    .argument("[dataset...]", "<layer>/<name>, or a name alone to select it in every layer (default: all datasets)")
    .option("--json", "print the result as JSON")
    .addHelpText("after", "\nExample:\n  lake status --env prod")
    .action(status);
}

async function status(names: string[], { json }: { json?: boolean }, command: Command): Promise<void> {
  const project = selectedProject(command);
  const datasets = selectDatasets(project, names);
  await withBackend(command, project, async (backend) => {
    const specs = datasets.map((dataset) => jobSpec(project, dataset));
    const facts = await runOperateCommand<DatasetState[]>(await backend.warehouse(), "status", {
      specs,
      ask_brokers: !("environment" in project),
    });
    const healths = await assessHealth(project, backend, datasets, facts);
    const hasProblem = healths.some(({ status }) => ["failed", "damaged", "overdue"].includes(status));
    console.log(
      json
        ? JSON.stringify({ status: hasProblem ? "failed" : "ok", datasets: healths }, null, 2)
        : formatStatus(healths),
    );
    if (hasProblem) process.exitCode = 1;
  });
}

function formatStatus(healths: Health[]): string {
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
  return [
    formatTable(header, rows, [false, false, false, true, false, true, true, true]),
    ...(notes.length ? ["", ...notes] : []),
  ].join("\n");
}
