import { rmSync } from "node:fs";
import { join } from "node:path";
import { Worker } from "../../backends/local/worker";
import { suggest } from "../../config/problems";
import { database as schema } from "../../config/schema/database-schema";
import { secretVariables } from "../../config/schema/secrets";
import { databaseSpec } from "../../config/spec/source-spec";
import { LakeError, UsageError } from "../../errors";
import { cacheFolder } from "../../toolchain/cache";
import { jdbcDriverJars } from "../../toolchain/jars";
import { sparkToolchain } from "../../toolchain/spark";
import { withCleanup } from "../context";
import { formatTable } from "../table";
import { historyConfig } from "./files";

export const DATABASE_URL = /^(?:jdbc:)?(postgres(?:ql)?|mysql|mariadb|redshift|sqlserver):\/\/(?:([^/?;]*)@)?(.+)$/s;

interface TableDescription {
  error?: string;
  columns: { title: string; name: string; type: string }[];
  key: string[];
  /** Maps each column whose name a history table reserves to a new name. */
  renamed_columns: Record<string, string>;
}

/** Returns the bronze and gold config for a database table, and a summary to print. */
export async function databaseDatasets(source: string, name: string, table?: string, keyOptions: string[] = []) {
  const [, engine = "", login = "", rest = ""] = DATABASE_URL.exec(source) ?? [];
  const password_secret = `${name}/password`;
  const secrets = secretVariables([], [password_secret]);
  const variables = `${engine.startsWith("postgres") ? "PGPASSWORD" : "MYSQL_PWD"} or ${secrets[password_secret]}`;
  if (login.includes(":") || /password=/i.test(rest))
    throw new UsageError(`The URL contains a password, which is never written to a config. Put it in ${variables}.`);
  if (!table) throw new UsageError("Say which table to read, as in --table public.items.");
  const url = `jdbc:${engine.replace(/^postgres$/, "postgresql")}://${rest}`;
  const clientPassword = process.env[engine.startsWith("postgres") ? "PGPASSWORD" : "MYSQL_PWD"];
  const hasPassword = Boolean(clientPassword || process.env[`${secrets[password_secret]}`]);
  const database = {
    url,
    user: decodeURIComponent(login) || undefined,
    ...(hasPassword && { password_secret }),
    table,
  };

  const log = join(cacheFolder(), "add.log");
  rmSync(log, { force: true });
  const worker = new Worker(await sparkToolchain(undefined, [jdbcDriverJars(url)]), {
    log,
    lockFolder: ".",
    fewRows: true,
    warm: false,
  });
  const {
    error,
    columns,
    key: primaryKey,
    renamed_columns,
  } = await withCleanup({ close: async () => void (await worker.stop()) }, () =>
    worker.run<TableDescription>({ database: databaseSpec(schema.parse(database)), secrets }),
  );
  if (error)
    throw new LakeError(hasPassword || !/login/.test(error) ? error : `${error}\n  Put the password in ${variables}.`);

  const newNames = new Map(Object.entries(renamed_columns));
  const requestedKey = keyOptions.map((keyName) => {
    const column = columns.find(
      ({ title, name }) => keyName === title || [name, newNames.get(name)].includes(keyName.toLowerCase()),
    );
    if (!column)
      throw new UsageError(
        `--key "${keyName}" is not a column. ${suggest(
          keyName,
          columns.map(({ name }) => name),
        )}`,
      );
    return column.name;
  });
  const key = (requestedKey.length ? requestedKey : primaryKey).map((keyName) => newNames.get(keyName) ?? keyName);
  const notes = [
    formatTable(
      ["in the database", "column", "type"],
      columns.map(({ title, name, type }) => [title, name, type]),
    ),
    key.length
      ? `The key is ${key.join(", ")}.`
      : "The table has no primary key. To keep history, add the table again with --key.",
    ...(key.length ? [...newNames] : []).map(
      ([old, next]) => `The column ${old} is renamed to ${next} in gold, because a history reserves the name ${old}.`,
    ),
    ...(hasPassword
      ? [`Locally, the password comes from ${variables}. On AWS, it comes from the secret ${password_secret}.`]
      : []),
  ];
  const types = Object.fromEntries(columns.map(({ title, type }) => [title, type]));
  const history = {
    source_datasets: [`bronze/${name}`],
    temporal_config: { ...historyConfig(key), ...(newNames.size && { renamed_columns }) },
  };
  return {
    layers: { bronze: { database: { ...database, columns: types } }, ...(key.length && { gold: history }) },
    summary: notes.join("\n"),
  };
}
