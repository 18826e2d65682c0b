import { z } from "zod";
import { isDate } from "../../dates";
import { vars } from "./root-schema";

/** The schema of case.json, the optional config file of a `lake test` case. */
export const caseSchema = z.strictObject({
  $schema: z.string().optional().describe("The path or URL of this file's JSON Schema, for completion in an editor."),
  run_date: z
    .string()
    .refine(isDate, "is not a date. Write it as YYYY-MM-DD.")
    .optional()
    .describe("The date that the case runs on, as YYYY-MM-DD. Default: today."),
  vars: vars.describe("Values that override the project's vars for this case."),
  types: z
    .record(z.string(), z.record(z.string(), z.string()))
    .default({})
    .describe("Spark types for input columns whose type is not known from config, keyed by input and then by column."),
  error: z.string().min(1).optional().describe("Expect the load to fail with a message that contains this text."),
});

export type CaseConfig = z.output<typeof caseSchema>;
