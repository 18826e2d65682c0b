import { z } from "zod";
import { databaseOverride } from "./database-schema";
import { isTimeZone, scheduleFault } from "./schedule";
import { SECRET } from "./secrets";
import { streamOverrides } from "./stream-schema";

const sizeCategory = z.enum(["xsmall", "small", "medium", "large", "xlarge"]);
const timeout = z.int().min(1).max(10080).optional();

/** The default timeout. It is shorter than the 12 hours for which another run waits for the lock. */
export const BACKFILL_MINUTES = 480;

export const schedule = z.strictObject({
  expression: z
    .string()
    .superRefine((expression, context) => {
      const fault = scheduleFault(expression);
      if (fault) context.addIssue({ code: "custom", message: fault, input: expression });
    })
    .describe("An EventBridge Scheduler expression: cron(0 6 * * ? *) or rate(12 hours)."),
  time_zone: z
    .string()
    .refine(isTimeZone, 'is not a time zone. Use an IANA name, such as "America/New_York".')
    .default("UTC")
    .describe("The IANA time zone of a cron expression."),
  enabled: z.boolean().default(true).describe("false deploys the schedule switched off."),
});

const network = z.strictObject({
  subnet_id: z
    .string()
    .regex(/^subnet-\w+$/, "must be a subnet's id.")
    .describe("It needs a route to S3 and AWS's APIs."),
  availability_zone: z.string().min(1).describe("The subnet's."),
  security_group_ids: z
    .array(z.string().regex(/^sg-\w+$/, "must be a security group's id."))
    .min(1)
    .describe("One of them must let its members reach each other on all ports."),
});

export const MAINTENANCE_DEFAULTS = {
  vacuum_every_days: 7,
  retain_hours: 168,
  optimize_every_days: 28,
  max_files_per_partition: 1000,
  compact_every_batches: 20,
};

const setting = (type: z.ZodNumber, key: keyof typeof MAINTENANCE_DEFAULTS, meaning: string) =>
  type.optional().describe(`${meaning} Default: ${MAINTENANCE_DEFAULTS[key]}.`);

export const maintenance = z.strictObject({
  vacuum_every_days: setting(z.int().min(0), "vacuum_every_days", "How often VACUUM is due."),
  retain_hours: setting(z.number().min(0), "retain_hours", "How far back restores and time travel surely reach."),
  optimize_every_days: setting(z.int().min(0), "optimize_every_days", "How often OPTIMIZE is due."),
  max_files_per_partition: setting(z.int().min(1), "max_files_per_partition", "Past this, OPTIMIZE is due at once."),
  compact_every_batches: setting(z.int().min(1), "compact_every_batches", "How often a stream joins its small files."),
});

/** How and when a dataset runs on AWS. A dataset sets these, and an environment may override them. */
export const jobSettings = z.strictObject({
  data_size_category: sizeCategory
    .optional()
    .describe("Picks the Glue workers from worker_sizes. xsmall is for Kafka jobs only. Default: small."),
  timeout_minutes: timeout.describe("Glue stops the job after this long. Default: 60."),
  backfill_timeout_minutes: timeout.describe(
    `The timeout of a backfill, a rebuild or an import. Default: ${BACKFILL_MINUTES}, or timeout_minutes if that is longer.`,
  ),
  flex: z.boolean().optional().describe("Run on Glue's cheaper spare capacity, which may start late. Default: false."),
  auto_scaling: z.boolean().optional().describe("Treat the number of workers as a ceiling. Default: false."),
  schedule: schedule.optional().describe("When AWS runs this dataset and everything downstream of it."),
  network: network.optional().describe("Run the job in a VPC, as a Kafka cluster usually needs."),
});

export const sourceUrl = z
  .string()
  .min(1)
  .refine(
    (url) =>
      !/^[a-z][a-z0-9+.-]*:\/\//i.test(url) ||
      (/^(https?|s3):\/\/[^/]/.test(url) && URL.canParse(url.replace(SECRET, "x"))),
    "must be an http://, https:// or s3:// address, or a path.",
  )
  .describe("An http(s):// or s3:// address, or a path from the dataset's folder. Zip, gz or plain.");

/** What an environment may change about one dataset. */
export const datasetOverride = z.strictObject({
  ...jobSettings.shape,
  source_url: sourceUrl.optional(),
  database: databaseOverride.optional(),
  ...streamOverrides,
  schedule: z
    .strictObject({
      expression: schedule.shape.expression.optional(),
      time_zone: schedule.shape.time_zone.unwrap().optional(),
      enabled: z.boolean().optional(),
    })
    .optional(),
});

export const JOB_DEFAULTS = {
  data_size_category: "small",
  timeout_minutes: 60,
  flex: false,
  auto_scaling: false,
} as const;

export type Network = z.output<typeof network>;
export type Schedule = z.output<typeof schedule>;
