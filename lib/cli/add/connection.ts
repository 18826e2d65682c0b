/** Connects `lake add` to a database, through a worker that has the JDBC driver. */
import { rmSync } from "node:fs";
import { join } from "node:path";
import { Worker } from "../../backends/local/worker";
import { type DatabaseConfig, database as schema } from "../../config/schema/database-schema";
import { secretVariables } from "../../config/schema/secrets";
import { databaseSpec } from "../../config/spec/source-spec";
import { LakeError, UsageError } from "../../errors";
import { cacheFolder } from "../../toolchain/cache";
import { jdbcDriverJars } from "../../toolchain/jars";
import { sparkToolchain } from "../../toolchain/spark";
import { withCleanup } from "../context";

export const DATABASE_URL = /^(?:jdbc:)?(postgres(?:ql)?|mysql|mariadb|redshift|sqlserver):\/\/(?:([^/?;]*)@)?(.+)$/s;

export type Login = Pick<DatabaseConfig, "url" | "user" | "password_secret">;

export interface TableDescription {
  columns: { title: string; name: string; type: string; comment?: string | null }[];
  key: string[];
  /** Maps each column whose name a history table reserves to a new name. */
  renamed_columns: Record<string, string>;
}

/** Returns the environment variables that may hold the password: the database client's own, and the secret's. */
function passwordVariables(url: string, secret: string): string[] {
  const clientVariable = url.startsWith("jdbc:postgres") ? "PGPASSWORD" : "MYSQL_PWD";
  return [clientVariable, ...Object.values(secretVariables([], [secret]))];
}

/** Turns the URL that the user has typed into config. The dataset refers to a secret only if a password is set. */
export function parseLogin(source: string, name: string): Login {
  const [, engine = "", user = "", rest = ""] = DATABASE_URL.exec(source) ?? [];
  const url = `jdbc:${engine.replace(/^postgres$/, "postgresql")}://${rest}`;
  const password_secret = `${name}/password`;
  const variables = passwordVariables(url, password_secret);
  if (user.includes(":") || /password=/i.test(rest))
    throw new UsageError(
      `The URL contains a password, which is never written to a config. Put it in ${variables.join(" or ")}.`,
    );
  const hasPassword = variables.some((variable) => process.env[variable]);
  return { url, user: decodeURIComponent(user) || undefined, ...(hasPassword && { password_secret }) };
}

export function passwordNotes({ url, password_secret: secret }: Login): string[] {
  if (!secret) return [];
  const variables = passwordVariables(url, secret).join(" or ");
  return [`Locally, the password comes from ${variables}. On AWS, it comes from the secret ${secret}.`];
}

/** Sends a request to shared/local/worker.py, which answers it with a function in shared/local/profile. */
export async function askDatabase<Answer>(
  name: string,
  database: Login & { table?: string },
  request: object = {},
): Promise<Answer> {
  const secret = database.password_secret ?? `${name}/password`;
  const log = join(cacheFolder(), "add.log");
  rmSync(log, { force: true });
  const toolchain = await sparkToolchain(undefined, [jdbcDriverJars(database.url)]);
  const worker = new Worker(toolchain, { log, lockFolder: ".", fewRows: true, warm: false });
  const answer = await withCleanup({ close: async () => void (await worker.stop()) }, () =>
    worker.run<Answer & { error?: string }>({
      database: databaseSpec(schema.parse(database)),
      secrets: secretVariables([], [secret]),
      ...request,
    }),
  );
  if (!answer.error) return answer;
  const lacksPassword = !database.password_secret && /login/.test(answer.error);
  const advice = `\n  Put the password in ${passwordVariables(database.url, secret).join(" or ")}.`;
  throw new LakeError(answer.error + (lacksPassword ? advice : ""));
}
