import { z } from "zod";
import { text } from "./fields";

const precision = z.string().refine((value) => {
  const [, digits = 0, scale = 0] = (/^(\d+)(?:, *(\d+))?$/.exec(value) ?? []).map((part) => Number(part ?? 0));
  return digits >= 1 && digits <= 38 && scale <= digits;
}, 'must be "digits,decimals" with at most 38 digits in all, such as "10,2".');

export const decimalMark = z
  .enum([".", ","])
  .optional()
  .describe("The decimal separator. Set it only if it cannot be detected from the values.");

export const nullValues = z
  .array(z.string())
  .optional()
  .describe(
    "Values to read as NULL. Default: none for string columns, and NULL, NA, N/A and similar values for other " +
      "types.",
  );

/** One column of `column_schema`. */
export const column = z.strictObject({
  target_name: z
    .string()
    .max(255)
    .regex(/^[a-z_][a-z0-9_]*$/i, "is not a valid column name in Athena. Use letters, digits and underscores.")
    .describe("The column's name in the table."),
  type: z
    .enum(["string", "date", "timestamp", "integer", "long", "float", "double", "decimal", "boolean"])
    .default("string")
    .describe(
      "The column's type. A value that cannot be converted becomes NULL, and its original text is kept in " +
        "_rescued_data.",
    ),
  format: text
    .optional()
    .describe(
      "The Spark datetime pattern of a date or timestamp column, such as d/M/yyyy. Common formats need no " +
        "pattern. Use excel or excel1904 for Excel serial numbers. For Debezium, use epoch_millis, epoch_micros " +
        "or epoch_nanos for a timestamp, and text for a decimal.",
    ),
  position: z
    .array(z.int().min(1))
    .refine(
      ([first = 0, last = 0, ...extra]) => first <= last && last > 0 && !extra.length,
      "must be [first, last], counted from 1.",
    )
    .optional()
    .describe("The column's first and last character in a fixed-width file, as [first, last], counted from 1."),
  decimal_mark: decimalMark,
  null_values: nullValues,
  precision: precision.optional().describe("The precision and scale of a decimal column. Default: 10,2."),
  aliases: z.array(text).default([]).describe("Other headers that this column has in some of the source's files."),
  optional: z
    .boolean()
    .default(false)
    .describe("Allow files that do not have this column. The column is NULL for their rows."),
  from_file_name: z
    .string()
    .regex(
      /(?<!\\)\((?!\?)/,
      "must be a regular expression that captures the value in parentheses, such as _(\\d{8})\\.",
    )
    .optional()
    .describe(
      "A regular expression that extracts the column's value from the file name. The value is the first capture " +
        "group.",
    ),
});

export type ColumnConfig = z.output<typeof column>;
