// Formats rows as a text table that fits the terminal. No value is ever truncated.
import { displayWidth, outputWidth, wrap } from "./wrap";

const GAP = "  ";
const INDENT = "    ";
/** A column is never wrapped to less than this width, so that dates and short codes stay on one line. */
const MIN_WRAPPED_WIDTH = 12;

export interface TableOptions {
  /** The maximum width of a line. The default is `outputWidth()`. */
  width?: number;
  /** The headers of columns that may be printed under their row if the table is too wide. They move in this order. */
  movable?: string[];
}

interface ColumnLayout {
  width: number;
  alignRight: boolean;
}

interface Column extends ColumnLayout {
  header: string;
  cells: string[];
}

/** Escapes control characters, so that the terminal displays them instead of acting on them. */
export function escapeControls(text: string): string {
  return text.replace(/\p{Cc}/gu, (character) => {
    const escaped = JSON.stringify(character).slice(1, -1);
    return escaped === character ? `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}` : escaped;
  });
}

/** Escapes control characters other than line breaks. */
export const escapeControlsKeepingLines = (text: string): string => text.split("\n").map(escapeControls).join("\n");

/**
 * Returns aligned columns under a ruled header. If the table is too wide, the movable columns go under their rows, and
 * then the widest columns wrap. If that is not enough, each row becomes a block with one line for each column.
 */
export function formatTable(
  headers: string[],
  rows: string[][],
  alignRight: boolean[] = [],
  { width = outputWidth(), movable = [] }: TableOptions = {},
): string {
  const allColumns = headers.map((rawHeader, index): Column => {
    const header = escapeControls(rawHeader);
    const cells = rows.map((row) => escapeControls(row[index] ?? ""));
    return { header, cells, alignRight: alignRight[index] ?? false, width: widest([header, ...cells]) };
  });
  let columns = allColumns;
  for (const header of movable) {
    if (tableWidth(columns) > width) columns = columns.filter((column) => column.header !== header);
  }
  const movedColumns = allColumns.filter((column) => !columns.includes(column));
  const fitted = fitColumns(columns, width);
  if (!fitted) return formatBlocks(allColumns, rows.length, width);

  return [
    ...rowLines(
      fitted,
      fitted.map(({ header }) => header),
    ),
    fitted.map((column) => "-".repeat(column.width)).join(GAP),
    ...rows.flatMap((_, row) => [
      ...rowLines(
        fitted,
        fitted.map(({ cells }) => cells[row] ?? ""),
      ),
      ...movedColumns.flatMap(({ header, cells }) => detailLines(header, cells[row], width)),
    ]),
  ].join("\n");
}

const widest = (texts: string[]) => texts.reduce((width, text) => Math.max(width, displayWidth(text)), 0);

const tableWidth = (columns: Column[]) =>
  columns.reduce((total, column) => total + column.width + GAP.length, -GAP.length);

/** Narrows the widest columns until the table fits. Returns undefined if the table cannot fit. */
function fitColumns(columns: Column[], width: number): Column[] | undefined {
  if (tableWidth(columns) <= width) return columns;
  // Right-aligned columns hold numbers, and a number that is split over two lines reads as two numbers.
  const withLimit = (limit: number) =>
    columns.map((column) => {
      const columnLimit = column.alignRight ? Math.max(limit, widest(column.cells)) : limit;
      return { ...column, width: Math.min(column.width, columnLimit) };
    });
  let limit = MIN_WRAPPED_WIDTH;
  if (tableWidth(withLimit(limit)) > width) return undefined;
  while (tableWidth(withLimit(limit + 1)) <= width) limit++;

  // Wrapped text seldom fills its column. The column with the longest text gets the unused space.
  const fitted = withLimit(limit).map((column) => ({
    ...column,
    width: widest([column.header, ...column.cells].flatMap((text) => wrap(text, column.width))),
  }));
  const fullWidths = columns.map((column) => column.width);
  const longestWidth = Math.max(...fullWidths);
  const longest = fitted[fullWidths.indexOf(longestWidth)];
  if (longest) longest.width = Math.min(longestWidth, longest.width + width - tableWidth(fitted));
  return fitted;
}

function rowLines(columns: ColumnLayout[], texts: string[]): string[] {
  const cells = columns.map((column, index) => wrap(texts[index] ?? "", column.width));
  const height = Math.max(1, ...cells.map((lines) => lines.length));
  return Array.from({ length: height }, (_, line) =>
    columns
      .map((column, index) => pad(cells[index]?.[line] ?? "", column))
      .join(GAP)
      .trimEnd(),
  );
}

function pad(text: string, { width, alignRight }: ColumnLayout): string {
  const spaces = " ".repeat(Math.max(0, width - displayWidth(text)));
  return alignRight ? spaces + text : text + spaces;
}

/** Returns the lines of a cell that is printed under its row. */
function detailLines(header: string, cell: string | undefined, width: number): string[] {
  if (!cell) return [];
  return wrap(`${header}: ${cell}`, width - INDENT.length).map((line) => INDENT + line);
}

/** Prints each row as a block of headers and values, like the expanded display of psql. */
function formatBlocks(columns: Column[], rowCount: number, width: number): string {
  const headers = columns.map(({ header }) => header);
  if (!rowCount) return wrap(headers.join(", "), width).join("\n");
  const headerWidth = Math.min(widest(headers), Math.floor((width - GAP.length) / 2));
  const valueWidth = width - GAP.length - headerWidth;
  const lines = ({ header, cells, alignRight: isNumber }: Column, row: number) => {
    const value = cells[row] ?? "";
    // A number stays whole, even if it makes its line too long.
    const widths = [headerWidth, isNumber ? Math.max(valueWidth, displayWidth(value)) : valueWidth];
    const layout = widths.map((width) => ({ width, alignRight: false }));
    return rowLines(layout, [header, value]);
  };
  const block = (row: number) => [
    `-- row ${row + 1} `.padEnd(Math.min(width, 40), "-"),
    ...columns.flatMap((column) => lines(column, row)),
  ];
  return Array.from({ length: rowCount }, (_, row) => block(row).join("\n")).join("\n");
}
