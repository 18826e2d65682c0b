import { formatCount } from "../format";
import type { QueryColumn, QueryPart } from "../warehouse/read";
import { formatTable, type TableOptions } from "./table";

type Cell = string | null;

export const FORMATS = ["table", "csv", "json"] as const;

/** Streams a result as text. Only the table format holds all rows in memory, because it needs the column widths. */
export async function* formatResult(
  parts: AsyncIterable<QueryPart>,
  format: (typeof FORMATS)[number],
  tableOptions?: TableOptions,
): AsyncIterable<string> {
  let columns: QueryColumn[] = [];
  const tableRows: string[][] = [];
  let separator = "[\n";
  for await (const part of parts) {
    if ("columns" in part) {
      columns = part.columns;
      if (format === "csv") yield csvLine(columns.map(({ name }) => name));
    } else if (format === "csv") {
      yield part.rows.map(csvLine).join("");
    } else if (format === "table") {
      for (const row of part.rows) tableRows.push(row.map((cell) => cell ?? "NULL"));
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
      tableRows,
      columns.map(({ kind }) => kind === "number"),
      tableOptions,
    );
    yield `${table}\n(${formatCount(tableRows.length, "row")})\n`;
  }
}

/** Writes NULL as an empty field, and an empty string as "". */
function csvLine(cells: Cell[]): string {
  const field = (cell: Cell) =>
    cell !== null && /^$|^\s|\s$|[",\r\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : (cell ?? "");
  return `${cells.map(field).join(",")}\n`;
}

/** Copies a number's digits, because a JavaScript number cannot hold every long or decimal. */
function jsonValue(cell: Cell, column?: QueryColumn): string {
  if (cell === null) return "null";
  const isJsonLiteral =
    column?.kind === "number" ? /^-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?$/i.test(cell) : column?.kind !== "text";
  return isJsonLiteral ? cell : JSON.stringify(cell);
}

/** Adds a suffix to repeated names. A join often repeats a name, and a JSON parser would keep only the last value. */
function uniqueKeys(columns: QueryColumn[]): string[] {
  const keys: string[] = [];
  for (const { name } of columns) {
    let key = name;
    for (let suffix = 2; keys.includes(key) || (key !== name && columns.some((other) => other.name === key)); suffix++)
      key = `${name}_${suffix}`;
    keys.push(key);
  }
  return keys.map((key) => JSON.stringify(key));
}
