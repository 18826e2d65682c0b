// Field types that several schemas use.
import { z } from "zod";

export const text = z.string().min(1);
export const columnNames = z.union([text, z.array(text).min(1)], "must be a column name or a list of column names.");
