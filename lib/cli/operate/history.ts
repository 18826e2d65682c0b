import type { Command } from "commander";
import { jobIdOf } from "../../config/dataset";
import { requireOneTable } from "../../config/references";
import { jobSpec } from "../../config/spec/job-spec";
import type { JobSpec } from "../../config/spec/job-types";
import { LakeError } from "../../errors";
import { localQuery, runOperateCommand } from "../../warehouse/read";
import { repeatable, selectedProject, withBackend } from "../context";
import { formatResult } from "../query-formats";
import { formatTable } from "../table";
import { outputWidth } from "../wrap";
import { maskColumns, versionsQuery, withChanges } from "./key-history";
import { parsePositiveInteger, selectDataset } from "./options";

type Load = Record<string, string | number | null | undefined>;

const DEFAULT_LIMIT = 20;
/** Source paths are long, so the list of loads limits its width even when the output is piped. */
const PIPED_WIDTH = 120;
const TIME_HEADER = "loaded_at (UTC)";

export function addHistoryCommand(program: Command): void {
  program
    .command("history")
    .summary("list a dataset's loads, or one key's versions")
    .description(
      "List a dataset's loads, newest first, with the Delta version, run date, load time, run ID, counts and source file of each.",
    )
    .argument("<dataset>", "<layer>/<name>, or a name alone")
    .option(
      "--key <value>",
      "list this key's versions and their changed columns; for a composite key, repeat the option or write <column>=<value>",
      repeatable,
    )
    .option(
      "--limit <loads>",
      `how many loads to list (default: ${DEFAULT_LIMIT}, or all with --json)`,
      parsePositiveInteger,
    )
    .option("--json", "print the result as a JSON array")
    .addHelpText("after", "\nExamples:\n  lake history prices\n  lake history prices --key 001")
    .action(history);
}

async function history(name: string, options: { key?: string[]; limit?: number; json?: boolean }, command: Command) {
  const project = selectedProject(command);
  const datasets = selectDataset(project, name);
  const dataset = options.key ? requireOneTable(datasets, "--key") : datasets[0];
  const spec = jobSpec(project, dataset);
  const specs = datasets.map((member) => jobSpec(project, member));
  const id = datasets.length > 1 ? jobIdOf(dataset) : dataset.id;
  const keyQuery = options.key && versionsQuery(dataset, spec, options.key);
  await withBackend(command, project, async (backend) => {
    const warehouse = await backend.warehouse();
    if (keyQuery) {
      const parts = maskColumns(withChanges(localQuery(project, warehouse, keyQuery), dataset), spec.masked_columns);
      const texts = formatResult(parts, options.json ? "json" : "table", { movable: ["run_id"] });
      for await (const text of texts) process.stdout.write(text);
      return;
    }
    const limit = options.limit ?? (options.json ? null : DEFAULT_LIMIT);
    const loads = await runOperateCommand<Load[]>(warehouse, "history", { specs, limit });
    if (!loads.length) throw new LakeError(`${id} was never loaded. Load it with: lake run ${id}`);
    const allTables = { ...spec, tables: specs.flatMap(({ tables }) => tables) };
    console.log(
      options.json ? JSON.stringify(loads, null, 2) : formatLoads(allTables, loads, outputWidth(PIPED_WIDTH)),
    );
    if (loads.length === limit) console.error(`Showing the ${limit} newest loads. Use --limit to see more.`);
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
