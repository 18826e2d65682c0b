import type { Profile, TableProfile } from "../../backends/local/profile";
import { databaseName } from "../../config/names";
import type { Project } from "../../config/project";
import { SECRET_PLACEHOLDER } from "../../config/schema/secrets";
import { formatCount } from "../../format";
import { escapeControls, formatTable } from "../table";
import { keyedTable } from "./files";

/** Describes the settings that were detected, and anything that the user should review. */
export function addSummary(url: string, profile: Profile, archive?: string): string {
  const keyed = keyedTable(profile);
  const notes = profile.notes.map((note) => note.replace(" Set encoding to confirm it.", ""));
  if (
    /^https?:\/\/([^/]*@|.*[?&][\w-]*(key|token|sig|secret|password)[\w-]*=)/i.test(url) &&
    !url.match(SECRET_PLACEHOLDER)
  )
    notes.push("source_url seems to hold a secret. Put {{secret:NAME}} in its place before you commit the file.");
  const unreadable = Object.entries(profile.unreadable).reverse();
  notes.push(...unreadable.slice(0, 10).map(([date, cause]) => `The snapshot of ${date} would fail: ${cause}`));
  if (unreadable.length > 10) notes.push(`${formatCount(unreadable.length - 10, "later snapshot")} would also fail.`);
  if (archive && !archive.startsWith("--git"))
    notes.push(
      `source_url is the snapshot of ${profile.latest}. Before you use lake run, change it to the location where new snapshots appear.`,
    );
  return [
    ...profile.tables.map((table) =>
      describeTable(table, { isKeyed: table === keyed, wantsKey: !keyed, isArchive: Boolean(archive) }),
    ),
    ...notes.map(escapeControls),
  ].join("\n\n");
}

export function nextSteps({ config, datasets }: Project, name: string, files: string[], archive?: string): string {
  const last = datasets.findLast(({ file }) => files.includes(file));
  return `Wrote ${files.join(" and ")}. Next:
  npx lake ${archive ? `backfill ${name} ${archive}` : `run bronze/${name}`}
  npx lake query "SELECT * FROM ${databaseName(config.database_prefix, last?.layer ?? "bronze")}.${last?.tables[0]?.name} LIMIT 10"`;
}

function describeTable(
  table: TableProfile,
  { isKeyed, wantsKey, isArchive }: { isKeyed: boolean; wantsKey: boolean; isArchive: boolean },
): string {
  const { files, found, rows, columns, key, suggested_key: suggested } = table;
  const { format, encoding, delimiter } = found[0] ?? {};
  const formatDetails = [
    format,
    encoding?.replace("-sig", ""),
    delimiter && `separated by ${JSON.stringify(delimiter)}`,
  ];
  const cells = columns.map(({ title, name, type, precision, format, decimal_mark, notes }) => [
    title,
    name,
    precision ? `${type}(${precision})` : type,
    [format, decimal_mark === "," && "decimal comma", ...notes].filter(Boolean).join("; "),
  ]);
  const lines = [];
  if (table.unparsable && !isArchive)
    lines.push(
      `${formatCount(table.unparsable, "row")} cannot be read, which may fail a load: ${table.unparsable_example}.`,
    );
  if (isKeyed && key?.conflicting) {
    const example = key.columns.map((column, index) => `${column}=${key.example[index] ?? "NULL"}`).join(", ");
    lines.push(
      `The key is not unique: different rows share ${formatCount(key.conflicting, "key")}, such as ${example}. The gold load will fail.`,
      `Change business_key${suggested.length ? ` to ${JSON.stringify(suggested)}, which is unique here` : ", or add a silver dataset that picks one row"}.`,
    );
  } else if (isKeyed) {
    lines.push(`The key ${key?.columns.join(", ")} is unique.`);
  } else if (wantsKey) {
    const flags = suggested.map((column) => `--key ${column}`).join(" ");
    lines.push(
      flags
        ? `Suggested key: ${suggested.join(", ")}. To keep history, delete this dataset and add it again with ${flags}.`
        : "No key of up to three columns was found. To keep history, name one with --key.",
    );
  }
  const fileNames = files.length > 3 ? `${files[0]} and ${files.length - 1} more` : files.join(", ");
  return [
    escapeControls(`${fileNames}: ${formatCount(rows, "row")}, ${formatDetails.filter(Boolean).join(", ")}`),
    formatTable(["header", "column", "type", ""], cells),
    ...lines.map(escapeControls),
  ].join("\n");
}
