import type { Command } from "commander";
import { jobSpec } from "../../config/spec/job-spec";
import { age, minute, size } from "../../format";
import type { Facts } from "../../operate/responses";
import { assess, type Health, notesOn } from "../../operate/health";
import { operate } from "../../warehouse/read";
import { projectOf, withBackend } from "../context";
import { formatTable, printableLines } from "../table";
import { chosenDatasets } from "./options";

export function addStatusCommand(program: Command): void {
  program
    .command("status")
    .summary("show the health of every dataset")
    .description("Show each dataset's last run, age and size. Exits 1 if one failed, is damaged or is overdue.")
    .argument("[dataset...]", "default: all")
    .option("--json", "print one JSON object")
    .addHelpText("after", "\nExample:\n  lake status --env prod")
    .action(status);
}

async function status(names: string[], { json }: { json?: boolean }, command: Command): Promise<void> {
  const project = projectOf(command);
  const datasets = chosenDatasets(project, names);
  await withBackend(command, project, async (backend) => {
    const specs = datasets.map((dataset) => jobSpec(project, dataset));
    const facts = await operate<Facts[]>(await backend.warehouse(), "status", {
      specs,
      ask_brokers: !("environment" in project),
    });
    const all = await assess(project, backend, datasets, facts);
    const bad = all.some(({ status }) => ["failed", "damaged", "overdue"].includes(status));
    console.log(json ? JSON.stringify({ status: bad ? "failed" : "ok", datasets: all }, null, 2) : formatStatus(all));
    if (bad) process.exitCode = 1;
  });
}

function formatStatus(all: Health[]): string {
  const rows = all.map((each) => [
    each.id,
    each.status,
    minute(each.last_run?.started_at),
    age(each.age_seconds),
    each.tables[0]?.holds ?? "",
    each.rows?.toLocaleString("en") ?? "",
    each.files?.toLocaleString("en") ?? "",
    size(each.bytes),
  ]);
  const header = ["dataset", "status", "last run (UTC)", "age", "holds", "rows", "files", "size"];
  const notes = all.flatMap((each) => notesOn(each).map((note) => `${each.id}: ${printableLines(note)}`));
  return [
    formatTable(header, rows, [false, false, false, true, false, true, true, true]),
    ...(notes.length ? ["", ...notes] : []),
  ].join("\n");
}
