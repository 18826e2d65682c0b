import type { Command } from "commander";
import { jobSpec } from "../../config/spec/job-spec";
import type { JobSpec } from "../../config/spec/job-types";
import { LakeError } from "../../errors";
import { localQuery, operate } from "../../warehouse/read";
import { projectOf, repeatable, withBackend } from "../context";
import { formatResult } from "../query-formats";
import { formatTable } from "../table";
import { outputWidth } from "../wrap";
import { masked, versionsQuery, withChanges } from "./key-history";
import { chosenDataset, limitOption } from "./options";

type Load = Record<string, string | number | null | undefined>;

const SHOWN = 20;
/** Source paths are long, so this command limits its width even when the output is piped. */
const PIPED_WIDTH = 120;
const TIME_HEADER = "loaded_at (UTC)";

export function addHistoryCommand(program: Command): void {
  program
    .command("history")
    .summary("list a dataset's loads, or one key's versions")
    .description(
      "List a dataset's loads, newest first, with the Delta version, run date, load time, run ID, counts and source file of each.",
    )
    .argument("<dataset>", "<layer>/<name>, or the name alone")
    .option(
      "--key <value>",
      "show this key's versions, and what changed at each; for a key of several columns, repeat it or write <column>=<value>",
      repeatable,
    )
    .option("--limit <loads>", `how many loads to list (default: ${SHOWN}, or all with --json)`, limitOption)
    .option("--json", "print one JSON array")
    .addHelpText("after", "\nExamples:\n  lake history prices\n  lake history prices --key 001")
    .action(history);
}

async function history(name: string, options: { key?: string[]; limit?: number; json?: boolean }, command: Command) {
  const project = projectOf(command);
  const dataset = chosenDataset(project, name);
  const spec = jobSpec(project, dataset);
  const versions = options.key && versionsQuery(dataset, spec, options.key);
  const width = outputWidth(PIPED_WIDTH);
  await withBackend(command, project, async (backend) => {
    const warehouse = await backend.warehouse();
    if (versions) {
      const parts = masked(withChanges(localQuery(project, warehouse, versions), dataset), spec.masked_columns);
      const texts = formatResult(parts, options.json ? "json" : "table", { width, movable: ["run_id"] });
      for await (const text of texts) process.stdout.write(text);
      return;
    }
    const limit = options.limit ?? (options.json ? null : SHOWN);
    const loads = await operate<Load[]>(warehouse, "history", { spec, limit });
    if (!loads.length) throw new LakeError(`${spec.id} was never loaded. Load it with: lake run ${spec.id}`);
    console.log(options.json ? JSON.stringify(loads, null, 2) : formatLoads(spec, loads, width));
    if (loads.length === limit) console.error(`These are the last ${limit}. --limit shows more.`);
  });
}

export function formatLoads({ tables, write }: JobSpec, loads: Load[], width: number): string {
  const counts = write.mode === "history" ? ["rows", "new", "changed", "expired"] : ["rows", "quarantined"];
  if (loads.some(({ refreshed }) => refreshed)) counts.push("refreshed");
  const headers = ["version", "run_date", TIME_HEADER, "run_id", ...counts, "source_file"];
  if (tables.length > 1) headers.unshift("table");
  return formatTable(
    headers,
    loads.map((load) => headers.map((header) => loadCell(load, header))),
    headers.map((header) => header === "version" || counts.includes(header)),
    { width, movable: ["source_file", "run_id"] },
  );
}

function loadCell(load: Load, header: string): string {
  if (header === TIME_HEADER) return `${load.loaded_at ?? load.restored_at ?? ""}`.slice(0, 19).replace("T", " ");
  if (header === "run_id" && load.operation !== "load") return `(${load.operation})`;
  return (load[header] ?? "").toLocaleString("en").replaceAll("\n", ", ");
}
