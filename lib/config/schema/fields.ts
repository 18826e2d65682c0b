// Field types that several schemas use.
import { z } from "zod";

export const text = z.string().min(1);
export const columnNames = z.union([text, z.array(text).min(1)], "must be a column name or a list of column names.");

export const NAME_PATTERN = /^[a-z][a-z0-9]*([-_][a-z0-9]+)*$/;
export const NAME_RULE =
  "is not a valid name on AWS. Start with a letter, and use lower-case letters, digits and single hyphens " +
  "or underscores.";

export const MAX_TABLE_NAME_LENGTH = 64;

export const tableName = z.string().max(MAX_TABLE_NAME_LENGTH).regex(NAME_PATTERN, NAME_RULE);

/** Returns the schema of an object that has one entry for each table of a many-table dataset. */
export const byTable = <Entry extends z.ZodType>(entry: Entry) =>
  z.record(tableName, entry).refine((entries) => Object.keys(entries).length > 0, "must name at least one table.");
