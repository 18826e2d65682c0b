import { z } from "zod";
import { byTable, text } from "./fields";
import { secretName } from "./secrets";

export const ENGINES = ["postgresql", "mysql", "mariadb", "sqlserver", "oracle", "redshift"] as const;

const url = z
  .string()
  .regex(
    new RegExp(`^jdbc:(${ENGINES.join("|")}):.`),
    `must be a JDBC URL such as jdbc:postgresql://host:5432/name. The supported engines are: ${ENGINES.join(", ")}.`,
  )
  .describe("The JDBC URL, including any TLS settings. It must not contain the password.");

const SCALAR_TYPE = String.raw`string|int|bigint|float|double|boolean|binary|date|timestamp|decimal\(([1-9]|[12]\d|3[0-8]),\d\d?\)`;

const COLUMN_TYPE_RULE =
  "must be a type in the form that lake add prints, such as int, bigint, decimal(10,2), timestamp or array<string>.";

const columnType = z.string().regex(new RegExp(`^(${SCALAR_TYPE}|array<(${SCALAR_TYPE})>)$`), COLUMN_TYPE_RULE);

export const database = z.strictObject({
  url,
  user: text
    .optional()
    .describe("The database user. Default: the username in the secret, if the secret is in RDS's JSON format."),
  password_secret: secretName
    .optional()
    .describe("The name of the secret that holds the password, either as plain text or in RDS's JSON format."),
  table: text
    .optional()
    .describe(
      "The table to read, such as public.items. If a name itself contains a dot, put that name in double quotes.",
    ),
  query: text.optional().describe("A SELECT statement in the database's SQL dialect. Use it instead of table."),
  tables: byTable(text)
    .optional()
    .describe(
      "The tables to read in one snapshot, from PostgreSQL, MySQL or MariaDB. Each key is a table's name in the " +
        "lake, and its value is the name in the database. Use it instead of table.",
    ),
  ignored_tables: z
    .array(text)
    .optional()
    .describe(
      "Names or globs, such as public.tmp_*, of the tables that are left out of database.tables on purpose. A load " +
        "warns of any other table in the same schemas.",
    ),
  max_connections: z
    .int()
    .min(1)
    .default(8)
    .describe("The maximum number of connections that read PostgreSQL's tables, or ranges of them, in parallel."),
  columns: z
    .record(z.string(), z.union([columnType, z.record(z.string(), columnType)], COLUMN_TYPE_RULE))
    .optional()
    .describe(
      "The type of each column. With database.tables, the key is the table, and then the column. lake add writes " +
        "this key, and the types are used by lake test and for reading exported files. A load reads all columns, " +
        "whether or not they are listed.",
    ),
});

/** The database settings that an environment can override. */
export const databaseOverride = database.pick({ url: true, user: true, password_secret: true }).partial();

export type DatabaseConfig = z.output<typeof database>;
