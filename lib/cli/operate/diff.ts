import type { Command } from "commander";
import { namesWholeDataset, requireOneTable } from "../../config/references";
import { jobSpec } from "../../config/spec/job-spec";
import { LakeError } from "../../errors";
import { CHANGE_KINDS, type Diff, keyText } from "../../operate/responses";
import { type QueryPart, runOperateCommand } from "../../warehouse/read";
import { CHANGE_SYMBOLS, changedColumnLines } from "../change-lines";
import { selectedProject, withBackend } from "../context";
import { outOption, writeResult } from "../out-file";
import { escapeControls } from "../table";
import { parseDateOption, parsePositiveInteger, requireHistory, selectDataset } from "./options";

type KeyTypes = [column: string, duckdbType: string][];

const DEFAULT_LIMIT = 50;

export function addDiffCommand(program: Command): void {
  program
    .command("diff")
    .summary("show what changed in a history between two days")
    .description(
      "Show the keys that were added and removed between two days, and each changed column's old and new value.",
    )
    .argument("<dataset>", "a gold dataset that keeps history")
    .option(
      "--from <YYYY-MM-DD>",
      "the earlier date or time; a date means the end of that day (default: the loaded date before --to)",
      parseDateOption,
    )
    .option("--to <YYYY-MM-DD>", "the later date or time (default: the latest loaded date)", parseDateOption)
    .option(
      "--limit <keys>",
      `how many added, removed and changed keys to show (default: ${DEFAULT_LIMIT}, or all with --json or --out)`,
      parsePositiveInteger,
    )
    .option("--json", "print the result as JSON, including the values of added and removed keys")
    .addOption(outOption())
    .addHelpText(
      "after",
      "\nExamples:\n  lake diff prices\n  lake diff prices --from 2026-01-01 --to 2026-03-31 --out changes.xlsx",
    )
    .action(runDiff);
}

async function runDiff(
  name: string,
  options: { from?: string; to?: string; limit?: number; json?: boolean; out?: string },
  command: Command,
) {
  const project = selectedProject(command);
  const datasets = selectDataset(project, name);
  requireHistory(datasets);
  if (options.out) requireOneTable(datasets, "--out");
  await withBackend(command, project, async (backend) => {
    const warehouse = await backend.warehouse();
    const diffs: ({ id: string } & Diff)[] = [];
    for (const dataset of datasets) {
      const answer = await runOperateCommand<Diff & { key_types: KeyTypes }>(warehouse, "diff", {
        spec: jobSpec(project, dataset),
        dates: [options.from ?? null, options.to ?? null],
        limit: options.limit ?? (options.json || options.out ? null : DEFAULT_LIMIT),
      }).catch((error) => {
        // A table that was never loaded must not hide the changes of the other tables.
        if (datasets.length === 1 || !(error instanceof LakeError)) throw error;
        console.error(escapeControls(error.message));
        process.exitCode = 1;
      });
      if (!answer) continue;
      const { key_types, ...diff } = answer;
      if (options.out) return writeResult(diffRows(diff, key_types), options.out, options.json);
      if (!options.json) console.log(formatDiff(dataset.id, diff));
      diffs.push({ id: dataset.id, ...diff });
    }
    const isWholeDataset = namesWholeDataset(name, datasets[0]);
    if (options.json)
      console.log(JSON.stringify(isWholeDataset ? { id: datasets[0].parent?.id, tables: diffs } : diffs[0], null, 2));
  });
}

/** Returns one row for each changed column, and one for each column of an added or removed key. */
function diffRows(diff: Diff, keyTypes: KeyTypes): QueryPart[] {
  const rows = CHANGE_KINDS.flatMap((kind) =>
    diff[kind].flatMap(({ key, columns, values = {} }) => {
      const cells = columns
        ? Object.entries(columns).map(([name, change]) => [name, change.old, change.new])
        : Object.entries(values).map(([name, text]) => (kind === "added" ? [name, null, text] : [name, text, null]));
      return (cells.length ? cells : [[null, null, null]]).map((cell) => [
        kind,
        ...keyTypes.map(([name]) => key[name] ?? null),
        ...cell,
      ]);
    }),
  );
  // The old and new values come from columns of many types, so they are text in every format.
  const textColumn = (name: string) => ({ name, kind: "text" as const });
  const keyColumns = keyTypes.map(([name, duckdb_type]) => ({ ...textColumn(name), duckdb_type }));
  const columns = [textColumn("change"), ...keyColumns, ...["column", diff.from, diff.to].map(textColumn)];
  return [{ columns }, { rows }];
}

function formatDiff(id: string, diff: Diff): string {
  const counts = CHANGE_KINDS.map((kind) => `${diff.counts[kind].toLocaleString("en")} ${kind}`);
  const lines = [`${id}, from ${diff.from} to ${diff.to}: ${counts.join(", ")}`];
  for (const kind of CHANGE_KINDS) {
    for (const { key, columns } of diff[kind]) {
      lines.push(`${CHANGE_SYMBOLS[kind]} ${keyText(key)}`, ...changedColumnLines(columns));
    }
    const more = diff.counts[kind] - diff[kind].length;
    if (more) lines.push(`${CHANGE_SYMBOLS[kind]} and ${more.toLocaleString("en")} more (use --limit to see them)`);
  }
  return lines.map(escapeControls).join("\n");
}
