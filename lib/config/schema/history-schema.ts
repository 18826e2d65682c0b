import { z } from "zod";
import { columnNames, text } from "./fields";

/** The `temporal_config` of a gold dataset. */
export const temporalConfig = z.strictObject({
  business_key: columnNames.describe("The column, or list of columns, that identifies a row."),
  grain: z
    .enum(["day", "timestamp"])
    .default("day")
    .describe(
      "The precision of active_from and active_to: day stores dates, and timestamp stores UTC times to the " +
        "millisecond.",
    ),
  changes: z
    .strictObject({
      time: text
        .optional()
        .describe("The column that holds the date or time of each change. Default: the date or time of the run."),
      order: columnNames
        .optional()
        .describe("The column, or list of columns, that orders changes with the same key and time."),
      deleted_when: text.optional().describe("A Spark SQL condition that is true for a change that deletes its key."),
    })
    .optional()
    .describe(
      "Treat the input rows as changes instead of a full snapshot, so that keys missing from the input are " +
        "kept. A history that reads a change feed does not need this key.",
    ),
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
    .describe(
      "The columns to track. A change in any of them opens a new version. Default: all other columns except " +
        "meta_* and _*.",
    ),
  untracked_columns: z
    .array(text)
    .default([])
    .describe(
      "Columns that are stored but not tracked. A change updates the current version in place and does not open " +
        "a new version.",
    ),
  renamed_columns: z
    .record(text, text)
    .default({})
    .describe(
      "Maps old column names to new names. The rename applies to the whole history, and to any snapshot that " +
        "still uses an old name.",
    ),
  max_changed_percent: z
    .number()
    .min(0)
    .max(100)
    .optional()
    .describe(
      "Reject a load that changes more than this percentage of the keys and more than 100 keys. A load that " +
        "changes over half of the keys prints a warning, unless this is set to 100.",
    ),
  max_removed_percent: z
    .number()
    .min(0)
    .max(100)
    .default(30)
    .describe("Reject a load that removes more than this percentage of the keys and more than max_removed_keys keys."),
  max_removed_keys: z
    .int()
    .min(0)
    .default(100)
    .describe("The number of keys that a load may always remove, regardless of max_removed_percent."),
});
