import { z } from "zod";
import { byTable, text } from "./fields";
import { secretName } from "./secrets";

const columns = z.array(text).min(1).optional();

const topicName = z.string().regex(/^[\w.-]{1,249}$/, "is not a valid topic name. Use letters, digits and ._-.");

export const kafka = z.strictObject({
  bootstrap_servers: z
    .string()
    .regex(
      /^[\w.[\]:-]+:\d{1,5}(, ?[\w.[\]:-]+:\d{1,5})*$/,
      "must be host:port, or a comma-separated list of host:port.",
    )
    .describe("One or more brokers, as a comma-separated list of host:port."),
  topic: topicName
    .optional()
    .describe("The topic to read, starting at its earliest offset. Its messages must be JSON objects."),
  topics: byTable(topicName)
    .optional()
    .describe("The topic of each table, for one job that reads many topics. Use it instead of topic."),
  max_messages_per_batch: z
    .int()
    .min(1)
    .default(500_000)
    .describe("The maximum number of messages in a batch. Each batch is one commit."),
  tls: z
    .boolean()
    .optional()
    .describe(
      "Whether to connect with TLS. Default: true if ca_file or any authentication method is set, and otherwise " +
        "false.",
    ),
  ca_file: text
    .optional()
    .describe(
      "A PEM file with the certificate authority that signed the brokers' certificates. Set it if Java does not " +
        "already trust that authority.",
    ),
  client_certificate: z
    .strictObject({
      secret: secretName.describe("The name of the secret that holds the certificate and its PKCS #8 key, as PEM."),
      password_secret: secretName
        .optional()
        .describe("The name of the secret that holds the key's password, if the key has one."),
    })
    .optional()
    .describe("Authenticate with a client certificate."),
  scram: z
    .strictObject({
      username: text.describe("The SCRAM username."),
      password_secret: secretName.describe("The name of the secret that holds the password."),
      mechanism: z
        .enum(["SCRAM-SHA-512", "SCRAM-SHA-256"])
        .default("SCRAM-SHA-512")
        .describe("The SCRAM mechanism that the brokers use."),
    })
    .optional()
    .describe("Authenticate with a username and password."),
  msk_iam: z
    .strictObject({
      cluster_arn: z
        .string()
        .regex(/^arn:[\w-]+:kafka:[\w-]+:\d{12}:cluster\/[\w-]+\/[\w-]+$/, "must be the ARN of an MSK cluster.")
        .describe("The ARN of the MSK cluster. The job's role is granted read access to the topic on this cluster."),
    })
    .optional()
    .describe("Authenticate to Amazon MSK with the job's IAM role."),
  job_type: z
    .enum(["gluestreaming", "glueetl"])
    .default("gluestreaming")
    .describe(
      "The Glue job type. A job of either type stops once it has read all available messages, unless continuous " +
        "is true.",
    ),
  max_lag_minutes: z
    .int()
    .min(1)
    .default(15)
    .describe("For a continuous job, an alarm fires if the job is more than this many minutes behind."),
  extra_jars: z
    .array(z.string().regex(/^s3:\/\/[^/,]+\/[^,]+\.jar$/, "must be the s3:// URL of a jar."))
    .default([])
    .describe(
      "The s3:// URLs of extra jars for the Glue job, in case Glue lacks the Kafka connector or the MSK " +
        "authentication library.",
    ),
});

export const incomingFiles = z.strictObject({
  path: text
    .refine((path) => !/^\w+:\/\//.test(path) || /^s3:\/\/[^/]/.test(path), "must be an s3:// URL or a path.")
    .describe(
      "The folder to read, as an s3:// URL or as a path relative to the dataset's folder. On AWS, a path is " +
        "replaced by incoming/<name>/ in the lake's bucket.",
    ),
  folders: byTable(text.refine((path) => !/^\/|^\w+:\/\/|(^|\/)\.\.?(\/|$)/.test(path), "must be a subfolder of path."))
    .optional()
    .describe("The subfolder of path for each table, for one job that loads many tables."),
  format: z
    .enum(["csv", "json", "jsonl", "parquet", "avro"])
    .optional()
    .describe("The file format. Default: detected from the content."),
  pattern: text
    .default("*")
    .describe("Read only the files whose path within the folder matches this glob. * also matches across subfolders."),
  max_files_per_trigger: z
    .int()
    .min(1)
    .default(1000)
    .describe("The maximum number of files in a batch. Each batch is one commit."),
});

/** The keys of a bronze dataset that make it a stream. */
export const streamKeys = {
  kafka: kafka.optional().describe("Read a Kafka topic. Use it instead of source_url."),
  incoming_files: incomingFiles
    .optional()
    .describe("Read new files as they arrive in a folder. Use it instead of source_url."),
  continuous: z
    .boolean()
    .optional()
    .describe("Kafka only. On AWS, the job runs continuously and also performs the table's maintenance."),
  change_format: z
    .enum(["debezium", "dms"])
    .optional()
    .describe("Streams only. Read the stream as a database change feed (CDC) in this format."),
  change_time_column: text.optional().describe("DMS only. The TimestampColumnName of the DMS endpoint."),
  schema_file: text
    .optional()
    .describe("Kafka only. The path of a JSON Schema file for the messages. Without it, types are inferred."),
  key_columns: columns.describe("Kafka only. Keep only the latest message for each key. A tombstone deletes its key."),
  partition_columns: columns.describe(
    "Streams only. The columns to partition the table by. For Kafka, the columns year, month and day are " +
      "derived from the message's timestamp.",
  ),
  strict_schema: z
    .boolean()
    .optional()
    .describe("Streams only. If true, a new field fails the load. By default, a new field is added as a column."),
};

/** The stream settings that an environment can override. */
export const streamOverrides = {
  continuous: z.boolean().optional(),
  kafka: kafka
    .pick({
      bootstrap_servers: true,
      topic: true,
      topics: true,
      tls: true,
      client_certificate: true,
      scram: true,
      msk_iam: true,
    })
    .partial()
    .optional(),
  incoming_files: incomingFiles.pick({ path: true }).optional(),
};

export type KafkaConfig = z.output<typeof kafka>;
