import { formatCount } from "../../format";
import { escapeControls, formatTable } from "../table";
import type { AddedTable, LeftOutTable } from "./schema-tables";

const SECRET_COLUMN = /(^|_)(password|passwd|pwd|secret|token|api_key|salt)(_|$)/;

/** Describes what `lake add --schema` has chosen, and what the user should check. */
export function schemaSummary(added: AddedTable[], leftOut: LeftOutTable[], otherNotes: string[]): string {
  const rows = added.map(({ name, reference, history, key_index }) => [
    reference,
    name,
    [history?.business_key ?? []].flat().join(", ") + (key_index ? ` (unique index ${key_index})` : ""),
    history?.untracked_columns?.join(", ") ?? "",
  ]);
  const sections = [
    added.length ? formatTable(["in the database", "table", "key", "untracked"], rows) : "There is no table to add.",
    leftOut.length ? ["Left out:", ...leftOutLines(leftOut)].map(escapeControls).join("\n") : "",
    [...notes(added), ...otherNotes].map(escapeControls).join("\n"),
  ];
  return sections.filter(Boolean).join("\n\n");
}

const leftOutLines = (tables: LeftOutTable[]) =>
  tables.map(({ reference, reason }) => `  ${reference}: ${reason.replaceAll(/\s*\n\s*/g, " ")}`);

function notes(tables: AddedTable[]): string[] {
  const withoutKey = tables.filter(({ history }) => !history).map(({ name }) => name);
  const untracked = tables.filter(({ history }) => history?.untracked_columns);
  const renamed = tables.flatMap(({ name, history }) =>
    Object.entries(history?.renamed_columns ?? {}).map(([old, next]) => `${name}.${old} to ${next}`),
  );
  const secrets = tables.flatMap(({ name: table, columns }) =>
    columns.filter(({ name }) => SECRET_COLUMN.test(name)).map(({ name }) => `${table}.${name}`),
  );
  return [
    withoutKey.length &&
      `No history for ${withoutKey.join(", ")}: there is neither a primary key nor a unique index on NOT NULL columns. Bronze still gets the rows. To keep a history, add an entry with a business_key to "histories".`,
    untracked.length &&
      `In ${formatCount(untracked.length, "table")}, a column that records the last write is untracked, so a change to that column alone opens no version. To track it, remove it from untracked_columns.`,
    renamed.length && `A history reserves some names, so gold renames ${renamed.join(", ")}.`,
    secrets.length &&
      `These columns may hold secrets. To keep them out of the lake, add this to the bronze config before the first run: "exclude_columns": ${JSON.stringify(secrets)}`,
  ].filter((note) => typeof note === "string");
}
