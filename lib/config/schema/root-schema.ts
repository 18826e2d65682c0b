import { z } from "zod";
import { datasetOverride, maintenance, schedule } from "./job-schema";

const workers = (worker_type: "G.025X" | "G.1X" | "G.2X", number_of_workers: number) =>
  z
    .strictObject({
      worker_type: z.enum(["G.025X", "G.1X", "G.2X", "G.4X", "G.8X"]).default(worker_type),
      number_of_workers: z.int().min(2).max(299).default(number_of_workers),
    })
    .prefault({})
    .describe(
      `The worker_type and number_of_workers of this size. Default: ${number_of_workers} ${worker_type} workers.`,
    );

const resourcePrefix = z
  .string()
  .max(30)
  .regex(
    /^[a-z][a-z0-9]*(-[a-z0-9]+)*$/,
    "is used in the bucket's name, so use lower-case letters, digits and single hyphens.",
  )
  .refine(
    (prefix) => !/^(sthree|amzn-s3-demo|aws)(-|$)/.test(prefix),
    "starts with a word that AWS reserves. Choose another.",
  );

const databasePrefix = z
  .string()
  .max(60)
  .regex(/^[a-z][a-z0-9_-]*$/, "is used in database names, so use lower-case letters, digits and underscores.");

const tagText = (maxLength: number) =>
  z
    .string()
    .max(maxLength)
    .regex(
      /^(?!aws:)[\p{L}\p{N} _.:/=+@-]*$/iu,
      "is not valid in an AWS tag. Use letters, digits, spaces and _.:/=+-@, and do not start with aws:.",
    );

export const BUILT_IN_PARAMETERS = ["run_date", "env"];

const exactNumber = z
  .number()
  .refine(
    (value) => Math.abs(value) <= Number.MAX_SAFE_INTEGER,
    "has more digits than a JSON number can hold exactly. Put it in quotes.",
  );

export const vars = z
  .record(
    z
      .string()
      .regex(
        /^[A-Za-z_]\w*$/,
        "is not a valid SQL parameter name. Use letters, digits and underscores, and start with a letter.",
      )
      .refine((name) => !BUILT_IN_PARAMETERS.includes(name), "is a built-in parameter. Choose another name."),
    z.union(
      [z.string(), exactNumber, z.boolean(), z.array(z.string()), z.array(exactNumber)],
      "must be a string, a number, true or false, a list of strings or a list of numbers.",
    ),
  )
  .default({});

const principals = z
  .array(
    z
      .string()
      .regex(
        /^arn:aws[a-z-]*:iam::\d{12}:(role|user)\/[\w+=,.@/-]+$/,
        'must be the ARN of a role or a user, such as "arn:aws:iam::123456789012:role/analyst".',
      ),
  )
  .default([]);

const lakeFormation = z.strictObject({
  analysts: principals.describe(
    "The ARNs of the roles and users who may read gold tables. They also need the analyst policy.",
  ),
  operators: principals.describe(
    "The ARNs of the roles and users who run lake commands with --env. They may read all three layers.",
  ),
  bucket_registered: z
    .boolean()
    .default(false)
    .describe(
      "Set true if you have registered the bucket as a Lake Formation data location. Jobs and crawlers are then " +
        "granted access to that location, and Athena writes its results to a second bucket.",
    ),
});

const environment = z.strictObject({
  account: z
    .string()
    .regex(/^\d{12}$/, "must be a 12-digit AWS account ID, in quotes.")
    .optional()
    .describe("The AWS account ID. Default: the account of the current credentials."),
  region: z
    .string()
    .regex(/^[a-z]{2,4}(-[a-z]+)+-\d+$/, 'must be a region, such as "us-east-1".')
    .optional()
    .describe("The AWS region. Default: the region that is configured with the current credentials."),
  etl_resource_prefix: resourcePrefix
    .optional()
    .describe(
      "This environment's resource prefix. Default: the top-level etl_resource_prefix in prod, and " +
        "<prefix>-<environment> in other environments.",
    ),
  database_prefix: databasePrefix
    .optional()
    .describe(
      "This environment's database prefix. Default: the top-level database_prefix in prod, and " +
        "<prefix>_<environment> in other environments.",
    ),
  vars: vars.describe("Values that override the top-level vars in this environment."),
  tags: z
    .record(tagText(128).min(1), tagText(256))
    .default({})
    .describe("Tags to apply to every resource that supports tags."),
  alert_emails: z
    .array(z.email("must be an e-mail address."))
    .default([])
    .describe("The e-mail addresses that receive failure alerts."),
  schedules_enabled: z
    .boolean()
    .optional()
    .describe("Whether schedules run in this environment. Default: false in dev, and true in other environments."),
  athena_scan_limit_gb: z
    .number()
    .min(0.01)
    .default(100)
    .describe("Athena cancels a query that scans more than this many GB."),
  raw_retention_days: z
    .union(
      [z.int().min(1), z.literal(false), z.null()],
      "must be a whole number above 0, or false to keep raw files forever.",
    )
    .default(365)
    .describe(
      "The number of days for which the original downloads in raw/ are kept. Set false or null to keep them " +
        "forever.",
    ),
  lake_formation: lakeFormation
    .optional()
    .describe(
      "Set this if the account enforces Lake Formation. The deployment then creates the grants that jobs, " +
        "crawlers, operators and analysts need.",
    ),
  datasets: z
    .record(z.string(), datasetOverride)
    .default({})
    .describe(
      "Overrides for this environment, keyed by dataset. You can override source_url, schedule, network, " +
        "continuous, the job's size and options, incoming_files.path, the URL and credentials in database, and " +
        "the brokers, topics, TLS and authentication in kafka.",
    ),
});

export const rootSchema = z.strictObject({
  $schema: z.string().optional().describe("The path or URL of this file's JSON Schema, for completion in an editor."),
  etl_resource_prefix: resourcePrefix
    .default("pp-dw")
    .describe(
      "The prefix of the bucket's name and of every job's name. A second lake in the same account needs a " +
        "different etl_resource_prefix and a different database_prefix.",
    ),
  database_prefix: databasePrefix
    .default("pp_dw")
    .describe("The prefix of the database names: <prefix>_bronze, <prefix>_silver and <prefix>_gold."),
  vars: vars.describe(
    "Variables for transforms and expectations. Read them as `:name` in SQL and from `context.vars` in Python.",
  ),
  worker_sizes: z
    .strictObject({
      xsmall: workers("G.025X", 2),
      small: workers("G.1X", 2),
      medium: workers("G.1X", 5),
      large: workers("G.1X", 10),
      xlarge: workers("G.2X", 10),
    })
    .prefault({})
    .describe("The type and number of Glue workers for each data_size_category."),
  maintenance: maintenance
    .extend({
      schedule: schedule
        .prefault({ expression: "cron(0 3 ? * SUN *)" })
        .describe("The schedule on which AWS runs lake maintain. Default: Sundays at 03:00 UTC."),
    })
    .prefault({})
    .describe("The settings for table maintenance. A dataset can override them."),
  environments: z
    .record(z.string().regex(/^[a-z][a-z0-9]{0,11}$/, "must be up to 12 lower-case letters and digits."), environment)
    .default({})
    .transform(
      (configured): Record<string, z.output<typeof environment>> => ({
        dev: environment.parse({}),
        prod: environment.parse({}),
        ...configured,
      }),
    )
    .describe("The environments that the project can be deployed to, keyed by name. dev and prod always exist."),
});

export type RootConfig = z.output<typeof rootSchema>;
