import { z } from "zod";
import { isDate } from "../../dates";
import { vars } from "./root-schema";

/** The case.json of a case of `lake test`. */
export const caseSchema = z.strictObject({
  $schema: z.string().optional().describe("Where an editor finds this file's JSON Schema."),
  run_date: z
    .string()
    .refine(isDate, "is not a date. Write it as YYYY-MM-DD.")
    .optional()
    .describe("The run's date. Default: today."),
  vars: vars.describe("In place of the project's vars of the same names."),
  types: z
    .record(z.string(), z.record(z.string(), z.string()))
    .default({})
    .describe("By input and column: a Spark type, where config does not tell it."),
  error: z.string().min(1).optional().describe("The load is to fail, with this text in its message."),
});

export type CaseConfig = z.output<typeof caseSchema>;
