import { spawn } from "node:child_process";
import { once } from "node:events";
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
export function localQuery(project: Project, warehouse: Warehouse, sql: string, signal?: AbortSignal) {
  const tables = catalogTables(project).map(({ path, ...table }) => ({
    ...table,
    location: `${warehouse.location}/${path}`,
  }));
  return runPythonModule<QueryPart>("local.query", warehouse, { sql, tables }, signal);
}

/** Runs a command of shared/local/operate. */
export async function runOperateCommand<Answer>(
  warehouse: Warehouse,
  command: string,
  request: object,
): Promise<Answer> {
  const fullRequest = { command, warehouse: warehouse.location, ...request };
  for await (const { answer } of runPythonModule<{ answer: Answer }>("local.operate", warehouse, fullRequest))
    return answer;
  throw new LakeError(`lake ${command} returned no result.`);
}

/** Sends a request to a Python module, and yields the JSON lines of its reply. The module uses DuckDB, not a JVM. */
async function* runPythonModule<Part>(
  module: string,
  { s3 }: Warehouse,
  request: object,
  signal?: AbortSignal,
): AsyncIterable<Part> {
  const python = pythonIn(await pythonEnvironment("local"));
  const child = spawn(python, ["-P", "-m", module], {
    env: { ...pythonVariables(), ...s3?.variables },
    detached: Boolean(signal),
    signal,
  });
  const closed = once(child, "close").catch(() => [null]);
  let errors = "";
  child.stderr.on("data", (text) => (errors += text));
  child.stdin
    .on("error", () => {})
    .end(JSON.stringify({ ...request, s3: s3 && { region: s3.region, endpoint: s3.endpoint } }));
  for await (const line of createInterface({ input: child.stdout })) {
    const part = JSON.parse(line);
    if (part.error) throw new LakeError(part.error);
    yield part;
  }
  const [code] = await closed;
  if (code !== 0)
    throw new LakeError(`Reading stopped: ${errors.trim().split("\n").at(-1) || "it may have run out of memory"}`);
}
