import { count } from "../format";
import type { QueryColumn, QueryPart } from "../warehouse/read";
import { formatTable, type TableOptions } from "./table";

type Cell = string | null;

export const FORMATS = ["table", "csv", "json"] as const;

/** The text of a result, piece by piece. Only a table, which must know its widths, is held in memory. */
export async function* formatResult(
  parts: AsyncIterable<QueryPart>,
  format: (typeof FORMATS)[number],
  tableOptions?: TableOptions,
): AsyncIterable<string> {
  let columns: QueryColumn[] = [];
  const held: string[][] = [];
  let separator = "[\n";
  for await (const part of parts) {
    if ("columns" in part) {
      columns = part.columns;
      if (format === "csv") yield csvLine(columns.map(({ name }) => name));
    } else if (format === "csv") {
      yield part.rows.map(csvLine).join("");
    } else if (format === "table") {
      for (const row of part.rows) held.push(row.map((cell) => cell ?? "NULL"));
    } else if (part.rows.length) {
      const keys = uniqueKeys(columns);
      const object = (row: Cell[]) =>
        row.map((cell, index) => `${keys[index]}: ${jsonValue(cell, columns[index])}`).join(", ");
      yield separator + part.rows.map((row) => `  {${object(row)}}`).join(",\n");
      separator = ",\n";
    }
  }
  if (format === "json") yield separator === ",\n" ? "\n]\n" : "[]\n";
  if (format === "table") {
    const table = formatTable(
      columns.map(({ name }) => name),
      held,
      columns.map(({ kind }) => kind === "number"),
      tableOptions,
    );
    yield `${table}\n(${count(held.length, "row")})\n`;
  }
}

/** NULL is nothing, and empty text is "". */
function csvLine(cells: Cell[]): string {
  const field = (cell: Cell) =>
    cell !== null && /^$|^\s|\s$|[",\r\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : (cell ?? "");
  return `${cells.map(field).join(",")}\n`;
}

/** Numbers are written digit for digit: a long or a decimal would not survive a JavaScript number. */
function jsonValue(cell: Cell, column?: QueryColumn): string {
  if (cell === null) return "null";
  const literal =
    column?.kind === "number" ? /^-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?$/i.test(cell) : column?.kind !== "text";
  return literal ? cell : JSON.stringify(cell);
}

/** A join often gives two columns one name, and a JSON reader would keep only the second. */
function uniqueKeys(columns: QueryColumn[]): string[] {
  const keys: string[] = [];
  for (const { name } of columns) {
    let key = name;
    for (let copy = 2; keys.includes(key) || (key !== name && columns.some((other) => other.name === key)); copy++)
      key = `${name}_${copy}`;
    keys.push(key);
  }
  return keys.map((key) => JSON.stringify(key));
}
