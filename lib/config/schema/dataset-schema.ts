import { z } from "zod";
import { database } from "./database-schema";
import { jobSettings, maintenance, sourceUrl } from "./job-schema";
import { secretName } from "./secrets";
import { streamKeys } from "./stream-schema";

export const LAYERS = ["bronze", "silver", "gold"] as const;
export type Layer = (typeof LAYERS)[number];

export const NAME = /^[a-z][a-z0-9]*([-_][a-z0-9]+)*$/;
export const NAME_RULE =
  "is a name that AWS would refuse. Start with a letter, and use lower-case letters, digits and single hyphens or underscores.";

const text = z.string().min(1);
const tableName = z.string().max(64).regex(NAME, NAME_RULE);
const names = z.union([text, z.array(text).min(1)], "must be a column's name or a list of names.");

const precision = z.string().refine((value) => {
  const [, digits = 0, scale = 0] = (/^(\d+)(?:, *(\d+))?$/.exec(value) ?? []).map((part) => Number(part ?? 0));
  return digits >= 1 && digits <= 38 && scale <= digits;
}, 'must be "digits,decimals" with at most 38 digits in all, such as "10,2".');

const decimalMark = z
  .enum([".", ","])
  .optional()
  .describe("The sign before a number's decimals. Needed only where the cells leave it open.");

const nullValues = z
  .array(z.string())
  .optional()
  .describe("Texts that stand for NULL. Default: none in text, and NULL, NA, N/A and the like in other types.");

const column = z.strictObject({
  target_name: z
    .string()
    .max(255)
    .regex(/^[a-z_][a-z0-9_]*$/i, "is a column name that Athena would refuse. Use letters, digits and underscores.")
    .describe("The column's name in the table."),
  type: z
    .enum(["string", "date", "timestamp", "integer", "long", "float", "double", "decimal", "boolean"])
    .default("string")
    .describe("A cell that does not fit is NULL, and its text goes to _rescued_data."),
  format: text
    .optional()
    .describe(
      "A Spark pattern for a date or timestamp, such as d/M/yyyy. Usual spellings need none. excel or excel1904 takes serial numbers. For Debezium: epoch_millis, epoch_micros, epoch_nanos, or text for a decimal.",
    ),
  position: z
    .array(z.int().min(1))
    .refine(
      ([first = 0, last = 0, ...more]) => first <= last && last > 0 && !more.length,
      "must be [first, last], counted from 1.",
    )
    .optional()
    .describe("In a file of fixed widths: its first and last character, counted from 1."),
  decimal_mark: decimalMark,
  null_values: nullValues,
  precision: precision.optional().describe("A decimal's digits and decimals. Default: 10,2."),
  aliases: z.array(text).default([]).describe("Other headers under which the publisher has shipped this column."),
  optional: z.boolean().default(false).describe("A file may lack this column, which is then NULL."),
  from_file_name: z
    .string()
    .regex(/(?<!\\)\((?!\?)/, "must be a regular expression with the value in brackets, such as _(\\d{8})\\.")
    .optional()
    .describe("Take the value from a file's name: the first group of this regular expression."),
});

const expectation = z.strictObject({
  name: text.describe("For results and messages."),
  condition: text.optional().describe("A Spark SQL condition. A row for which it is false or NULL violates it."),
  unique: names.optional().describe("In place of a condition: no two rows are equal in these columns."),
  min_rows: z.int().min(1).optional().describe("In place of a condition: the table has at least this many rows."),
  on_violation: z.enum(["warn", "drop", "fail"]).describe("Keep the row, move it to quarantine, or fail the load."),
  table: text.optional().describe("Which table it applies to, in a dataset that has several."),
});

const common = {
  $schema: z.string().optional().describe("Where an editor finds this file's JSON Schema."),
  dataset: z.string().describe("The dataset's name, which is also its folder's name."),
  description: z.string().max(2048).optional().describe("What the data is, for people."),
  column_descriptions: z
    .record(text, text.max(2048))
    .default({})
    .describe("By column, or by <table>.<column>: what it holds. It reaches Delta, the Glue catalog and the report."),
  expectations: z.array(expectation).default([]).describe("Conditions that each row, or the table, should meet."),
  pii_columns: z
    .array(text)
    .default([])
    .describe("Columns of personal data. They are marked and masked here and in every connected dataset."),
  maintenance: maintenance.optional().describe("In place of the root's settings of the same names."),
  ...jobSettings.shape,
};

const margin = z.int().min(0).max(10_000).optional();

/** How a source's files are read. What is absent is detected. */
export const readingSchema = z.strictObject({
  delimiter: z
    .string()
    .regex(/^[^"\r\n]$/u, 'must be one character, such as "," or "\\t".')
    .optional()
    .describe("The character between fields. Detected when absent."),
  encoding: text.optional().describe("The encoding of files that are not UTF-8, such as cp1252. Detected when absent."),
  quoting: z
    .boolean()
    .optional()
    .describe(
      "false reads quote marks as ordinary text. true trusts them even where they join lines that look like rows.",
    ),
  format: z
    .enum(["csv", "json", "jsonl", "xml", "fixed", "parquet", "avro"])
    .optional()
    .describe("Known by content when absent, as a workbook always is."),
  escape: z.literal("\\").optional().describe("For files that put a backslash before a quote mark within quotes."),
  header: z.boolean().default(true).describe("false takes the columns from column_schema, in its order."),
  skip_lines: z.int().min(0).max(10_000).optional().describe("The lines above the header. Detected when absent."),
  skip_rows_after_header: margin.describe("The rows below the header that are no data, such as units."),
  skip_last_rows: margin.describe("The rows at the end that are no data. Blank ones do not count."),
  short_rows: z.boolean().default(false).describe("A row may leave out its last cells, which are then NULL."),
  records_key: text
    .optional()
    .describe('The key in JSON that holds the rows, such as "data.items", or the element in XML that is one.'),
  fields_key: text.optional().describe("Where JSON's rows are arrays: the key of the list that names their columns."),
  sheet: z
    .union([text, z.int().min(1)])
    .optional()
    .describe("A workbook's sheet, by its name or its number from 1."),
  decimal_mark: decimalMark,
  null_values: nullValues,
  max_unpacked_gb: z
    .number()
    .positive()
    .optional()
    .describe("The most that a source may unpack to. Default: 100, and past 256 MB, 250 times its packed size."),
});

const bronze = z.strictObject({
  ...common,
  source_url: sourceUrl.optional(),
  database: database.optional().describe("In place of source_url: a table or a query, read whole at each run."),
  ...streamKeys,
  source_datasets: z.array(text).min(1).optional().describe("With a fetch.py: the datasets whose tables it reads."),
  secrets: z
    .array(secretName)
    .default([])
    .describe("The secrets that a fetch.py or a --source may use, besides those in source_url and headers."),
  requests_per_second: z.number().positive().default(10).describe("The most requests that a fetch.py makes."),
  headers: z
    .record(
      z.string().regex(/^[\w-]+$/, "is not the name of an HTTP header."),
      z.string().regex(/^[!-~][ -~]*$/, "must be plain ASCII on one line."),
    )
    .default({})
    .describe("HTTP headers for the download. Here and in source_url, {{secret:NAME}} stands for a secret's value."),
  user_agent: z
    .string()
    .regex(/^[!-~][ -~]*$/, "must be plain ASCII on one line.")
    .default("medallion-lake")
    .describe("The User-Agent header of the download."),
  first_page_only: z
    .boolean()
    .default(false)
    .describe("Accept a download that points to a next page as the whole snapshot. A fetch.py can read every page."),
  ...readingSchema.shape,
  file_table_mapping: z
    .record(text, tableName)
    .refine((mapping) => Object.keys(mapping).length > 0, "must name at least one file.")
    .optional()
    .describe("File names or globs, each with the table that it feeds. Optional for one table."),
  optional_tables: z.array(tableName).default([]).describe("Tables whose files a source may lack. Each is then empty."),
  column_schema: z
    .record(
      tableName,
      z.record(text, column).refine((columns) => Object.keys(columns).length > 0, "must list at least one column."),
    )
    .default({})
    .describe("For each table, the file's headers and what they become. Without it every column is text."),
  max_unreadable_percent: z
    .number()
    .min(0)
    .max(100)
    .optional()
    .describe(
      "The load fails above this share of unreadable rows. Default: 1, and no unparsable row upstream of a history. For a database: 100.",
    ),
});

const silver = z.strictObject({
  ...common,
  source_datasets: z.array(text).min(1).describe("The datasets that it reads, as <layer>/<name>."),
  incremental: z
    .boolean()
    .optional()
    .describe("Read only the rows that the stream among its inputs has gained, and add the result to the table."),
  key_columns: z.array(text).min(1).optional().describe("Each row replaces that of its key, and other keys stay."),
});

const gold = z.strictObject({
  ...silver.shape,
  temporal_config: z
    .strictObject({
      business_key: names.describe("The column, or columns, that identify a row."),
      grain: z
        .enum(["day", "timestamp"])
        .default("day")
        .describe("Whether active_from and active_to are dates, or UTC times of whole milliseconds."),
      changes: z
        .strictObject({
          time: text.optional().describe("The column with each change's date or time. Default: that of its run."),
          order: names.optional().describe("The column, or columns, that order a key's changes of one time."),
          deleted_when: text.optional().describe("A Spark SQL condition for the changes that delete their key."),
        })
        .optional()
        .describe("The rows are changes, not a snapshot: absent keys stay. A history on a change feed needs none."),
      max_days_ahead: z
        .int()
        .min(0)
        .max(36_500)
        .optional()
        .describe(
          "In a history of changes, quarantine a change that is dated more than this many days after today. " +
            "Without it, a change dated in the future is loaded with a warning.",
        ),
      business_columns: z
        .array(text)
        .optional()
        .describe("The columns whose changes are kept. Default: all others except meta_* and _*."),
      untracked_columns: z
        .array(text)
        .default([])
        .describe("Columns that are stored and never open a version. The open version has their latest values."),
      renamed_columns: z
        .record(text, text)
        .default({})
        .describe("Old names to new ones. The whole history, and any snapshot with an old name, gets the new one."),
      max_changed_percent: z
        .number()
        .min(0)
        .max(100)
        .optional()
        .describe(
          "Refuse a load that changes more than this share of the keys, and more than 100. " +
            "Over half gives a warning, unless this is 100.",
        ),
      max_removed_percent: z
        .number()
        .min(0)
        .max(100)
        .default(30)
        .describe("Refuse a load that removes more than this share of the keys and more than max_removed_keys."),
      max_removed_keys: z.int().min(0).default(100).describe("A load may always remove this many keys."),
    })
    .optional()
    .describe("Keep SCD type 2 history. Without it, the table is a plain one that is kept current."),
  dynamodb_sync: z
    .strictObject({
      table: z
        .string()
        .regex(/^[\w.-]{3,240}$/, "is a name that DynamoDB would refuse. Use 3 to 240 letters, digits and ._-.")
        .describe("The table's name in prod. Other environments add -<environment>."),
      key: names.optional().describe("Without temporal_config: the column, or columns, that identify a row."),
    })
    .optional()
    .describe("Mirror the current rows into a DynamoDB table."),
  catalog: z
    .enum(["declared", "crawler"])
    .default("declared")
    .describe("How Athena learns of the table. With a crawler the table has no deletion vectors."),
});

export const DATASET_SCHEMAS = { bronze, silver, gold };

export type BronzeConfig = z.output<typeof bronze>;
export type ReadingConfig = z.output<typeof readingSchema>;
export type GoldConfig = z.output<typeof gold>;
export type ColumnConfig = z.output<typeof column>;

/** Any layer's config. A key is absent where the layer has none, and undefined where its value was refused. */
export type DatasetConfig = Partial<BronzeConfig & GoldConfig>;
