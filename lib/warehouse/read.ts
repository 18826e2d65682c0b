import { spawn } from "node:child_process";
import { once } from "node:events";
import type { Socket } from "node:net";
import { createInterface } from "node:readline";
import type { Project } from "../config/project";
import { catalogTables } from "../config/spec/job-spec";
import { LakeError } from "../errors";
import { pythonEnvironment, pythonIn, pythonVariables } from "../toolchain/python";
import type { Warehouse } from "./open";

export interface QueryColumn {
  name: string;
  kind: "text" | "number" | "boolean" | "json";
  /** The exact type, which the Parquet writer needs. Each engine sets its own field. */
  duckdb_type?: string;
  athena_type?: string;
}

/** A query yields its columns first, and then any number of batches of rows. */
export type QueryPart = { columns: QueryColumn[] } | { rows: (string | null)[][] };

/** Runs a query on this machine, with shared/local/query. */
export async function* localQuery(project: Project, warehouse: Warehouse, sql: string, signal?: AbortSignal) {
  const tables = catalogTables(project).map(({ path, ...table }) => ({
    ...table,
    location: `${warehouse.location}/${path}`,
  }));
  const engine = await startPythonModule(["local.query"], warehouse, signal);
  yield* engine.ask<QueryPart>({ sql, tables });
}

/** Runs a command of shared/local/operate. */
export async function runOperateCommand<Answer>(
  warehouse: Warehouse,
  command: string,
  request: object,
): Promise<Answer> {
  return (await startOperateCommand<Answer>(warehouse, command))(request);
}

/**
 * Starts the process of a command, so that it loads its modules while the caller does other work. Returns a function
 * that sends the one request. If that function is never called, the process ends with this one.
 */
export async function startOperateCommand<Answer>(warehouse: Warehouse, command: string) {
  const reader = await startPythonModule(["local.operate", command], warehouse);
  return async (request: object): Promise<Answer> => {
    for await (const { answer } of reader.ask<{ answer: Answer }>({
      command,
      warehouse: warehouse.location,
      ...request,
    }))
      return answer;
    throw new LakeError(`lake ${command} returned no result.`);
  };
}

/** Starts a Python module that reads one request and replies with JSON lines. The module uses DuckDB, not a JVM. */
async function startPythonModule(moduleAndArguments: string[], { s3 }: Warehouse, signal?: AbortSignal) {
  const python = pythonIn(await pythonEnvironment("local"));
  const child = spawn(python, ["-P", "-m", ...moduleAndArguments], {
    env: { ...pythonVariables(), ...s3?.variables },
    detached: Boolean(signal),
    signal,
  });
  const closed = once(child, "close").catch(() => [null]);
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  let errors = "";
  child.stderr.on("data", (text) => (errors += text));
  child.stdin.on("error", () => {});
  // Until it is asked, the child must not keep this process alive.
  const handles = [child, child.stdin as Socket, child.stdout as Socket, child.stderr as Socket];
  for (const handle of handles) handle.unref();

  async function* ask<Part>(request: object): AsyncIterable<Part> {
    for (const handle of handles) handle.ref();
    child.stdin.end(JSON.stringify({ ...request, s3: s3 && { region: s3.region, endpoint: s3.endpoint } }));
    for await (const line of lines) {
      const part = JSON.parse(line);
      if (part.error) throw new LakeError(part.error);
      yield part;
    }
    const [code] = await closed;
    if (code !== 0)
      throw new LakeError(`Reading stopped: ${errors.trim().split("\n").at(-1) || "it may have run out of memory"}`);
  }
  return { ask };
}
