import { z } from "zod";
import { column, decimalMark, nullValues } from "./column-schema";
import { database } from "./database-schema";
import { byTable, columnNames, tableName, text } from "./fields";
import { temporalConfig } from "./history-schema";
import { jobSettings, maintenance, sourceUrl } from "./job-schema";
import { secretName } from "./secrets";
import { streamKeys } from "./stream-schema";

export const LAYERS = ["bronze", "silver", "gold"] as const;
export type Layer = (typeof LAYERS)[number];

const expectation = z.strictObject({
  name: text.describe("The name that identifies the expectation in results and messages."),
  condition: text
    .optional()
    .describe("A Spark SQL condition that every row should meet. A result of false or NULL is a violation."),
  unique: columnNames
    .optional()
    .describe("A column, or list of columns, whose values must be unique. Use it instead of condition."),
  min_rows: z.int().min(1).optional().describe("The minimum number of rows in the table. Use it instead of condition."),
  on_violation: z
    .enum(["warn", "drop", "fail"])
    .describe(
      "The action on a violation: warn keeps the row, drop moves the row to quarantine, and fail fails the load.",
    ),
  table: text.optional().describe("The table to check. Required if the dataset has several tables."),
});

const commonKeys = {
  $schema: z.string().optional().describe("The path or URL of this file's JSON Schema, for completion in an editor."),
  dataset: z.string().describe("The dataset's name. It must match the name of the dataset's folder."),
  description: z.string().max(2048).optional().describe("A description of the data, for documentation."),
  column_descriptions: z
    .record(text, text.max(2048))
    .default({})
    .describe(
      "Column descriptions, keyed by <column> or <table>.<column>. They appear in the Delta table, the Glue " +
        "catalog and the report.",
    ),
  expectations: z.array(expectation).default([]).describe("Data quality rules for each row or for the whole table."),
  pii_columns: z
    .array(text)
    .default([])
    .describe(
      "Columns that hold personal data. They are tagged in the catalog, and their values are masked in messages " +
        "and reports, for this dataset and every dataset connected to it. The stored data is not masked.",
    ),
  maintenance: maintenance
    .optional()
    .describe(
      "Overrides the project's maintenance settings for this dataset. It accepts the same keys, except schedule.",
    ),
  ...jobSettings.shape,
};

/** The keys that only a many-table dataset may have. */
const manyTableKeys = {
  table_descriptions: z
    .record(tableName, text.max(2048))
    .optional()
    .describe("In a many-table dataset, the description of each table. Default: the dataset's description."),
  adopted_tables: z
    .array(tableName)
    .optional()
    .describe(
      "In a many-table dataset, the tables that used to be datasets of the same name. They keep their ids, their " +
        "folders in the warehouse and their past.",
    ),
};

const rowsToSkip = z.int().min(0).max(10_000).optional();

/** The settings for reading a source's files. Most are detected if they are not set. */
export const readingSchema = z.strictObject({
  delimiter: z
    .string()
    .regex(/^[^"\r\n]$/u, 'must be one character, such as "," or "\\t".')
    .optional()
    .describe("The field delimiter. Default: detected."),
  encoding: text.optional().describe("The encoding of files that are not UTF-8, such as cp1252. Default: detected."),
  quoting: z
    .boolean()
    .optional()
    .describe(
      "Set false to read quote characters as ordinary text. Set true to always honour them, even where a quoted " +
        "field spans lines that look like complete rows.",
    ),
  format: z
    .enum(["csv", "json", "jsonl", "xml", "fixed", "parquet", "avro"])
    .optional()
    .describe("The file format. Default: detected from the content. Excel workbooks are always detected."),
  escape: z
    .literal("\\")
    .optional()
    .describe("Set this if the files escape a quote character inside a quoted field with a backslash."),
  header: z
    .boolean()
    .default(true)
    .describe("Whether the files have a header row. If false, column_schema must list the columns in file order."),
  skip_lines: z
    .int()
    .min(0)
    .max(10_000)
    .optional()
    .describe("The number of lines to skip above the header. Default: detected."),
  skip_rows_after_header: rowsToSkip.describe(
    "The number of rows to skip directly below the header, such as a row of units.",
  ),
  skip_last_rows: rowsToSkip.describe("The number of rows to skip at the end of a file. Blank rows are not counted."),
  short_rows: z
    .boolean()
    .default(false)
    .describe("Allow rows that have fewer fields than the header. The missing trailing fields are NULL."),
  records_key: text
    .optional()
    .describe(
      'For JSON, the key that holds the rows, such as "data.items". For XML, the element that represents one row.',
    ),
  fields_key: text.optional().describe("For JSON whose rows are arrays, the key that holds the list of column names."),
  sheet: z
    .union([text, z.int().min(1)])
    .optional()
    .describe("The sheet to read from a workbook, by name or by position, counted from 1."),
  decimal_mark: decimalMark,
  null_values: nullValues,
  max_unpacked_gb: z
    .number()
    .positive()
    .optional()
    .describe(
      "The maximum size of the source after decompression, in GB. Default: 100. If this key is not set, a " +
        "source that expands to more than 256 MB is also limited to 250 times its compressed size.",
    ),
});

const bronze = z.strictObject({
  ...commonKeys,
  source_url: sourceUrl.optional(),
  database: database
    .optional()
    .describe("Database tables, or a query, that every run reads in full. Use it instead of source_url."),
  ...streamKeys,
  ...manyTableKeys,
  exclude_columns: z
    .array(text)
    .optional()
    .describe(
      "Columns to leave out of every table, each as <column> or <table>.<column>. They are never selected from a database. " +
        "A source's files are still stored whole in raw.",
    ),
  source_datasets: z.array(text).min(1).optional().describe("The datasets whose tables the dataset's fetch.py reads."),
  secrets: z
    .array(secretName)
    .default([])
    .describe(
      "The names of secrets that fetch.py or --source may use. Secrets that appear in source_url or headers " +
        "need not be listed.",
    ),
  requests_per_second: z
    .number()
    .positive()
    .default(10)
    .describe("The rate limit for the requests that fetch.py makes."),
  headers: z
    .record(
      z.string().regex(/^[\w-]+$/, "is not the name of an HTTP header."),
      z.string().regex(/^[!-~][ -~]*$/, "must be plain ASCII on one line."),
    )
    .default({})
    .describe(
      "HTTP headers for the download. In a header and in source_url, {{secret:NAME}} is replaced by the " +
        "secret's value.",
    ),
  user_agent: z
    .string()
    .regex(/^[!-~][ -~]*$/, "must be plain ASCII on one line.")
    .default("medallion-lake")
    .describe("The User-Agent header of the download."),
  first_page_only: z
    .boolean()
    .default(false)
    .describe(
      "Accept the first page of a paginated response as the whole snapshot. To read every page, write a fetch.py.",
    ),
  max_unchanged_days: z
    .int()
    .min(1)
    .optional()
    .describe("Warn, and on AWS send an alert, when the source has had the same content for more days than this."),
  ...readingSchema.shape,
  file_table_mapping: z
    .record(text, tableName)
    .refine((mapping) => Object.keys(mapping).length > 0, "must name at least one file.")
    .optional()
    .describe(
      "Maps each file name or glob to the table that it is loaded into. Optional if the dataset has one table.",
    ),
  optional_tables: z
    .array(tableName)
    .default([])
    .describe("Tables whose files may be missing from the source. A table whose files are missing is loaded as empty."),
  column_schema: z
    .record(
      tableName,
      z.record(text, column).refine((columns) => Object.keys(columns).length > 0, "must list at least one column."),
    )
    .default({})
    .describe(
      "Column definitions, keyed by table and then by the column's header in the file. Without this key, every " +
        "column is a string.",
    ),
  max_unreadable_percent: z
    .number()
    .min(0)
    .max(100)
    .optional()
    .describe(
      "The load fails if more than this percentage of rows is unreadable. Default: 1 for files and 100 for " +
        "databases. If this key is not set and a history is downstream of a file source, any row that cannot be " +
        "parsed fails the load.",
    ),
});

const silver = z.strictObject({
  ...commonKeys,
  source_datasets: z
    .array(text)
    .min(1)
    .describe(
      "The datasets that this dataset reads, each as <layer>/<name>, or as <layer>/<name>.<table> for one table.",
    ),
  incremental: z
    .boolean()
    .optional()
    .describe("Read only the new rows of the streaming input, and append the result to the table."),
  key_columns: z
    .array(text)
    .min(1)
    .optional()
    .describe(
      "Upsert on these columns: each row replaces the stored row that has the same key, and all other rows are " +
        "kept.",
    ),
});

const gold = z.strictObject({
  ...silver.shape,
  temporal_config: temporalConfig
    .optional()
    .describe("Keep SCD type 2 history. Without this key, the table holds only the current rows."),
  histories: byTable(temporalConfig)
    .optional()
    .describe(
      "Keep one history for each of these tables of source_datasets. Each entry takes the keys of temporal_config.",
    ),
  ...manyTableKeys,
  dynamodb_sync: z
    .strictObject({
      table: z
        .string()
        .regex(/^[\w.-]{3,240}$/, "is not a valid DynamoDB table name. Use 3 to 240 letters, digits and ._-.")
        .describe("The name of the DynamoDB table in prod. Other environments append -<environment>."),
      key: columnNames
        .optional()
        .describe(
          "The column, or list of columns, that identifies a row. Set it only if the dataset has no temporal_config.",
        ),
    })
    .optional()
    .describe("Mirror the current rows into a DynamoDB table."),
  catalog: z
    .enum(["declared", "crawler"])
    .default("declared")
    .describe(
      "How the table is registered in the Glue catalog for Athena: declared by its stack, or found by a " +
        "crawler. A crawled table does not use deletion vectors.",
    ),
});

export const DATASET_SCHEMAS = { bronze, silver, gold };

export type BronzeConfig = z.output<typeof bronze>;
export type ReadingConfig = z.output<typeof readingSchema>;
export type GoldConfig = z.output<typeof gold>;

/** The config of a dataset in any layer. A key that the layer lacks is absent, and an invalid key is undefined. */
export type DatasetConfig = Partial<BronzeConfig & GoldConfig>;
