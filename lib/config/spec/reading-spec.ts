import type { ColumnConfig } from "../schema/column-schema";
import type { ReadingConfig } from "../schema/dataset-schema";
import type { ColumnSpec, ReadingSpec } from "./job-types";

/** In a column that is not a string, these values can only mean NULL. */
export const DEFAULT_NULL_VALUES = [
  "NULL",
  "null",
  "Null",
  "\\N",
  "NA",
  "N/A",
  "n/a",
  "#N/A",
  "NaN",
  "nan",
  "NaT",
  "None",
];

export function readingSpec(config: ReadingConfig): ReadingSpec {
  return {
    format: config.format ?? null,
    encoding: config.encoding ?? null,
    delimiter: config.delimiter ?? null,
    quoting: config.quoting ?? null,
    escape: config.escape ?? null,
    header: config.header,
    skip_lines: config.skip_lines ?? null,
    skip_rows_after_header: config.skip_rows_after_header ?? null,
    skip_last_rows: config.skip_last_rows ?? null,
    short_rows: config.short_rows,
    records_key: config.records_key ?? null,
    fields_key: config.fields_key ?? null,
    sheet: config.sheet ?? null,
    null_values: config.null_values ?? [],
    max_unpacked_bytes: Math.round((config.max_unpacked_gb ?? 100) * 1e9),
    max_unpacked_ratio: config.max_unpacked_gb ? null : 250,
  };
}

export function columnSpec(header: string, column: ColumnConfig, dataset: Partial<ReadingConfig>): ColumnSpec {
  const [digits, scale = 0] = (column.precision ?? "10,2").split(",").map(Number);
  return {
    headers: [header, ...column.aliases],
    name: column.target_name,
    type: column.type === "decimal" ? `decimal(${digits},${scale})` : column.type,
    format: column.format ?? null,
    optional: column.optional,
    from_file_name: column.from_file_name ?? null,
    position: column.position ?? null,
    decimal_mark: column.decimal_mark ?? dataset.decimal_mark ?? null,
    null_values: column.null_values ?? dataset.null_values ?? (column.type === "string" ? [] : DEFAULT_NULL_VALUES),
  };
}
