import type { Command } from "commander";
import { jobSpec } from "../../config/spec/job-spec";
import { UsageError } from "../../errors";
import { type Diff, KINDS, keyText } from "../../operate/responses";
import { operate, type QueryPart } from "../../warehouse/read";
import { CHANGE_SYMBOLS, changedColumnLines } from "../change-lines";
import { projectOf, withBackend } from "../context";
import { outOption, writeResult } from "../out-file";
import { printable } from "../table";
import { chosenDataset, dateOption, limitOption } from "./options";

type KeyTypes = [column: string, duckdbType: string][];

const SHOWN = 50;

export function addDiffCommand(program: Command): void {
  program
    .command("diff")
    .summary("show what changed in a history between two days")
    .description(
      "Show the keys that were added and removed between two days, and each changed column's old and new value.",
    )
    .argument("<dataset>", "a gold dataset that keeps history")
    .option("--from <YYYY-MM-DD>", "a day's end, or a time (default: the loaded date before that of --to)", dateOption)
    .option("--to <YYYY-MM-DD>", "default: the latest loaded date", dateOption)
    .option(
      "--limit <keys>",
      `how many keys of each kind to show (default: ${SHOWN}, or all with --json or --out)`,
      limitOption,
    )
    .option("--json", "print one JSON object, with the values of added and removed keys too")
    .addOption(outOption())
    .addHelpText(
      "after",
      "\nExamples:\n  lake diff prices\n  lake diff prices --from 2026-01-01 --to 2026-03-31 --out changes.xlsx",
    )
    .action(diff);
}

async function diff(
  name: string,
  options: { from?: string; to?: string; limit?: number; json?: boolean; out?: string },
  command: Command,
) {
  const project = projectOf(command);
  const dataset = chosenDataset(project, name);
  if (!dataset.config.temporal_config)
    throw new UsageError(`${dataset.id} keeps no history. Name a gold dataset that has a temporal_config.`);
  await withBackend(command, project, async (backend) => {
    const { key_types, ...found } = await operate<Diff & { key_types: KeyTypes }>(await backend.warehouse(), "diff", {
      spec: jobSpec(project, dataset),
      dates: [options.from ?? null, options.to ?? null],
      limit: options.limit ?? (options.json || options.out ? null : SHOWN),
    });
    if (options.out) return writeResult(asRows(found, key_types), options.out, options.json);
    console.log(options.json ? JSON.stringify({ id: dataset.id, ...found }, null, 2) : formatDiff(dataset.id, found));
  });
}

/** A row for each changed column, and for each value of a key that was added or removed. */
function asRows(found: Diff, keyTypes: KeyTypes): QueryPart[] {
  const rows = KINDS.flatMap((kind) =>
    found[kind].flatMap(({ key, columns, values = {} }) => {
      const cells = columns
        ? Object.entries(columns).map(([name, change]) => [name, change.old, change.new])
        : Object.entries(values).map(([name, text]) => (kind === "added" ? [name, null, text] : [name, text, null]));
      return (cells.length ? cells : [[null, null, null]]).map((each) => [
        kind,
        ...keyTypes.map(([name]) => key[name] ?? null),
        ...each,
      ]);
    }),
  );
  // The old and new values come from columns of many types, so they are text in every format.
  const textColumn = (name: string) => ({ name, kind: "text" as const });
  const keyColumns = keyTypes.map(([name, duckdb_type]) => ({ ...textColumn(name), duckdb_type }));
  const columns = [textColumn("change"), ...keyColumns, ...["column", found.from, found.to].map(textColumn)];
  return [{ columns }, { rows }];
}

function formatDiff(id: string, found: Diff): string {
  const counts = KINDS.map((kind) => `${found.counts[kind].toLocaleString("en")} ${kind}`);
  const lines = [`${id}, from ${found.from} to ${found.to}: ${counts.join(", ")}`];
  for (const kind of KINDS) {
    for (const { key, columns } of found[kind]) {
      lines.push(`${CHANGE_SYMBOLS[kind]} ${keyText(key)}`, ...changedColumnLines(columns));
    }
    const more = found.counts[kind] - found[kind].length;
    if (more) lines.push(`${CHANGE_SYMBOLS[kind]} and ${more.toLocaleString("en")} more, which --limit shows`);
  }
  return lines.map(printable).join("\n");
}
