import { z } from "zod";
import { datasetOverride, maintenance, schedule } from "./job-schema";

const workers = (worker_type: "G.025X" | "G.1X" | "G.2X", number_of_workers: number) =>
  z
    .strictObject({
      worker_type: z.enum(["G.025X", "G.1X", "G.2X", "G.4X", "G.8X"]).default(worker_type),
      number_of_workers: z.int().min(2).max(299).default(number_of_workers),
    })
    .prefault({})
    .describe(`Its worker_type and number_of_workers. Default: ${number_of_workers} of ${worker_type}.`);

const resourcePrefix = z
  .string()
  .max(30)
  .regex(
    /^[a-z][a-z0-9]*(-[a-z0-9]+)*$/,
    "starts the bucket's name, so use lower-case letters, digits and single hyphens.",
  )
  .refine(
    (prefix) => !/^(sthree|amzn-s3-demo|aws)(-|$)/.test(prefix),
    "starts with a word that AWS reserves. Choose another.",
  );

const databasePrefix = z
  .string()
  .max(60)
  .regex(/^[a-z][a-z0-9_-]*$/, "starts the databases' names, so use lower-case letters, digits and underscores.");

const tagText = (most: number) =>
  z
    .string()
    .max(most)
    .regex(
      /^(?!aws:)[\p{L}\p{N} _.:/=+@-]*$/iu,
      "is a tag that AWS would refuse. Use letters, digits, spaces and _.:/=+-@, and do not start with aws:.",
    );

export const BUILT_IN_PARAMETERS = ["run_date", "env"];

const exactNumber = z
  .number()
  .refine((value) => Math.abs(value) <= Number.MAX_SAFE_INTEGER, "has more digits than JSON keeps. Put it in quotes.");

export const vars = z
  .record(
    z
      .string()
      .regex(/^[A-Za-z_]\w*$/, "is no name for SQL. Use letters, digits and underscores, and start with a letter.")
      .refine((name) => !BUILT_IN_PARAMETERS.includes(name), "is given by each run. Choose another name."),
    z.union(
      [z.string(), exactNumber, z.boolean(), z.array(z.string()), z.array(exactNumber)],
      "must be text, a number, true or false, or a list of texts or of numbers.",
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
  analysts: principals.describe("The ARNs of the roles and users who may read gold. They need the analyst policy too."),
  operators: principals.describe(
    "The ARNs of the roles and users who run lake commands with --env. They may read all three layers.",
  ),
  bucket_registered: z
    .boolean()
    .default(false)
    .describe(
      "Whether you have registered the bucket as a data location. Jobs and crawlers then get a grant on it, and Athena's results go to a second bucket.",
    ),
});

const environment = z.strictObject({
  account: z
    .string()
    .regex(/^\d{12}$/, "must be an AWS account's 12 digits, in quotes.")
    .optional()
    .describe("Default: that of the credentials."),
  region: z
    .string()
    .regex(/^[a-z]{2,4}(-[a-z]+)+-\d+$/, 'must be a region, such as "us-east-1".')
    .optional()
    .describe("Default: that of the credentials."),
  etl_resource_prefix: resourcePrefix
    .optional()
    .describe("Default: the root's in prod, and <root's>-<environment> elsewhere."),
  database_prefix: databasePrefix
    .optional()
    .describe("Default: the root's in prod, and <root's>_<environment> elsewhere."),
  vars: vars.describe("In place of the root's vars of the same names."),
  tags: z.record(tagText(128).min(1), tagText(256)).default({}).describe("Put on every resource that takes tags."),
  alert_emails: z.array(z.email("must be an e-mail address.")).default([]).describe("Who hears of failures."),
  schedules_enabled: z.boolean().optional().describe("Default: false in dev, true elsewhere."),
  athena_scan_limit_gb: z.number().min(0.01).default(100).describe("Athena cancels a query that scans more."),
  raw_retention_days: z
    .union(
      [z.int().min(1), z.literal(false), z.null()],
      "must be a whole number above 0, or false to keep raw for good.",
    )
    .default(365)
    .describe("How long the untouched downloads in raw/ are kept. false or null keeps them for good."),
  lake_formation: lakeFormation
    .optional()
    .describe(
      "Where the account enforces Lake Formation: make the grants that jobs, crawlers, operators and analysts need.",
    ),
  datasets: z
    .record(z.string(), datasetOverride)
    .default({})
    .describe(
      "By dataset, what differs here: source_url, schedule, network, the job's size and options, incoming_files.path, and kafka's address, topic and login.",
    ),
});

export const rootSchema = z.strictObject({
  $schema: z.string().optional().describe("Where an editor finds this file's JSON Schema."),
  etl_resource_prefix: resourcePrefix
    .default("pp-dw")
    .describe(
      "Starts the name of the bucket and of each job. A second lake in the account needs its own database_prefix too.",
    ),
  database_prefix: databasePrefix.default("pp_dw").describe("The databases are <prefix>_bronze, _silver and _gold."),
  vars: vars.describe("Values for transforms and expectations: `:name` in SQL, and `context.vars` in Python."),
  worker_sizes: z
    .strictObject({
      xsmall: workers("G.025X", 2),
      small: workers("G.1X", 2),
      medium: workers("G.1X", 5),
      large: workers("G.1X", 10),
      xlarge: workers("G.2X", 10),
    })
    .prefault({})
    .describe("The Glue workers behind each data_size_category."),
  maintenance: maintenance
    .extend({
      schedule: schedule
        .prefault({ expression: "cron(0 3 ? * SUN *)" })
        .describe("When AWS runs lake maintain. Default: Sundays at 03:00 UTC."),
    })
    .prefault({})
    .describe("What lake maintain does, unless a dataset says otherwise."),
  environments: z
    .record(z.string().regex(/^[a-z][a-z0-9]{0,11}$/, "must be up to 12 lower-case letters and digits."), environment)
    .default({})
    .transform(
      (given): Record<string, z.output<typeof environment>> => ({
        dev: environment.parse({}),
        prod: environment.parse({}),
        ...given,
      }),
    )
    .describe("Where the project is deployed. dev and prod always exist."),
});

export type RootConfig = z.output<typeof rootSchema>;
