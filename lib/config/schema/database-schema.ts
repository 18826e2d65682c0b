import { z } from "zod";
import { secretName } from "./secrets";

export const ENGINES = ["postgresql", "mysql", "mariadb", "sqlserver", "oracle", "redshift"] as const;

const text = z.string().min(1);

const url = z
  .string()
  .regex(
    new RegExp(`^jdbc:(${ENGINES.join("|")}):.`),
    `must be a JDBC address such as jdbc:postgresql://host:5432/name, for one of: ${ENGINES.join(", ")}.`,
  )
  .describe("A JDBC address, with any TLS settings and without the password.");

const PLAIN_TYPE = String.raw`string|int|bigint|float|double|boolean|binary|date|timestamp|decimal\(([1-9]|[12]\d|3[0-8]),\d\d?\)`;

const columnType = z
  .string()
  .regex(
    new RegExp(`^(${PLAIN_TYPE}|array<(${PLAIN_TYPE})>)$`),
    "must be a type as lake add shows it, such as int, bigint, decimal(10,2), timestamp or array<string>.",
  );

export const database = z.strictObject({
  url,
  user: text.optional().describe("Default: the username in the secret, if that is RDS's JSON."),
  password_secret: secretName.optional().describe("The name of the secret that holds the password, or RDS's JSON."),
  table: text.optional().describe('Such as public.items. Put a name that has a dot in "quotes".'),
  query: text.optional().describe("In place of table: a SELECT, in the database's own SQL."),
  max_connections: z.int().min(1).default(8).describe("The most ranges of a large PostgreSQL table to read at once."),
  columns: z
    .record(z.string(), columnType)
    .optional()
    .describe("Each column's type, as lake add records it for lake test and for exports. A load reads all columns."),
});

/** What an environment may change about it. */
export const databaseOverride = database.pick({ url: true, user: true, password_secret: true }).partial();

export type DatabaseConfig = z.output<typeof database>;
