import { z } from "zod";
import { databaseOverride } from "./database-schema";
import { isTimeZone, scheduleError } from "./schedule";
import { SECRET_PLACEHOLDER } from "./secrets";
import { streamOverrides } from "./stream-schema";

const sizeCategory = z.enum(["xsmall", "small", "medium", "large", "xlarge"]);
const timeout = z.int().min(1).max(10080).optional();

/** The default timeout of a backfill. It is shorter than the 12 hours for which another run waits for the lock. */
export const DEFAULT_BACKFILL_MINUTES = 480;

export const schedule = z.strictObject({
  expression: z
    .string()
    .superRefine((expression, context) => {
      const error = scheduleError(expression);
      if (error) context.addIssue({ code: "custom", message: error, input: expression });
    })
    .describe("An EventBridge Scheduler expression, such as cron(0 6 * * ? *) or rate(12 hours)."),
  time_zone: z
    .string()
    .refine(isTimeZone, 'is not a time zone. Use an IANA name, such as "America/New_York".')
    .default("UTC")
    .describe("The IANA time zone of a cron expression."),
  enabled: z.boolean().default(true).describe("Set false to deploy the schedule in a disabled state."),
});

const network = z.strictObject({
  subnet_id: z
    .string()
    .regex(/^subnet-\w+$/, "must be a subnet ID.")
    .describe("The subnet that the job runs in. It needs a route to S3 and to the AWS APIs."),
  availability_zone: z.string().min(1).describe("The availability zone of the subnet."),
  security_group_ids: z
    .array(z.string().regex(/^sg-\w+$/, "must be a security group ID."))
    .min(1)
    .describe("The job's security groups. One of them must allow traffic between its own members on all ports."),
});

export const MAINTENANCE_DEFAULTS = {
  vacuum_every_days: 7,
  retain_hours: 168,
  optimize_every_days: 28,
  max_files_per_partition: 1000,
  compact_every_batches: 20,
};

const maintenanceSetting = (type: z.ZodNumber, key: keyof typeof MAINTENANCE_DEFAULTS, description: string) =>
  type.optional().describe(`${description} Default: ${MAINTENANCE_DEFAULTS[key]}.`);

export const maintenance = z.strictObject({
  vacuum_every_days: maintenanceSetting(
    z.int().min(0),
    "vacuum_every_days",
    "The number of days between runs of VACUUM.",
  ),
  retain_hours: maintenanceSetting(
    z.number().min(0),
    "retain_hours",
    "The number of hours for which VACUUM keeps old files, so that restores and time travel work.",
  ),
  optimize_every_days: maintenanceSetting(
    z.int().min(0),
    "optimize_every_days",
    "The number of days between runs of OPTIMIZE.",
  ),
  max_files_per_partition: maintenanceSetting(
    z.int().min(1),
    "max_files_per_partition",
    "If a partition has more files than this, lake maintain runs OPTIMIZE regardless of optimize_every_days.",
  ),
  compact_every_batches: maintenanceSetting(
    z.int().min(1),
    "compact_every_batches",
    "The number of batches after which a stream compacts its small files.",
  ),
});

/** How and when a dataset runs on AWS. A dataset sets these, and an environment may override them. */
export const jobSettings = z.strictObject({
  data_size_category: sizeCategory
    .optional()
    .describe("Selects the job's Glue workers from worker_sizes. xsmall is only for Kafka jobs. Default: small."),
  timeout_minutes: timeout.describe("The timeout of the Glue job. Default: 60."),
  backfill_timeout_minutes: timeout.describe(
    `The timeout of a backfill, a rebuild or an import. Default: ${DEFAULT_BACKFILL_MINUTES}, or timeout_minutes if that is longer.`,
  ),
  flex: z
    .boolean()
    .optional()
    .describe("Use Glue Flex, which runs on cheaper spare capacity and may start late. Default: false."),
  auto_scaling: z
    .boolean()
    .optional()
    .describe("Use Glue auto scaling, with the number of workers as the maximum. Default: false."),
  schedule: schedule
    .optional()
    .describe("The schedule on which AWS runs this dataset and every dataset downstream of it."),
  network: network.optional().describe("Run the job in a VPC. A job that reads a Kafka cluster usually needs this."),
});

export const sourceUrl = z
  .string()
  .min(1)
  .refine(
    (url) =>
      !/^[a-z][a-z0-9+.-]*:\/\//i.test(url) ||
      (/^(https?|s3):\/\/[^/]/.test(url) && URL.canParse(url.replace(SECRET_PLACEHOLDER, "x"))),
    "must be an http://, https:// or s3:// URL, or a path.",
  )
  .describe(
    "The source, as an http(s):// or s3:// URL or as a path relative to the dataset's folder. The file can be " +
      "a zip, gzipped or uncompressed.",
  );

/** The settings of a dataset that an environment can override. */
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
