import { spawn } from "node:child_process";
import { once } from "node:events";
import { createWriteStream, existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { pipeline } from "node:stream/promises";
import { InvalidArgumentError, Option } from "commander";
import { LakeError } from "../errors";
import { count } from "../format";
import { pythonEnvironment, pythonIn, pythonVariables } from "../toolchain/python";
import type { QueryPart } from "../warehouse/read";
import { formatResult } from "./query-formats";

/** The Python module that writes each binary format, by file extension. */
const PYTHON_WRITERS: Record<string, string> = { xlsx: "local.excel_output", parquet: "local.parquet_output" };

export const outOption = () =>
  new Option("--out <file>", "write the result to a .parquet, .csv or .xlsx (Excel) file").argParser((file) => {
    if (!/\.(xlsx|csv|parquet)$/i.test(file))
      throw new InvalidArgumentError("Use a file name that ends in .parquet, .csv or .xlsx.");
    return resolve(file);
  });

/** Writes a temporary file and then renames it, so a failure leaves an existing file untouched. */
export async function writeResult(parts: AsyncIterable<QueryPart> | QueryPart[], file: string, json?: boolean) {
  const draft = `${file}.${process.pid}.tmp`;
  let rows = 0;
  async function* counted() {
    for await (const part of parts) {
      rows += "rows" in part ? part.rows.length : 0;
      yield part;
    }
  }
  try {
    mkdirSync(dirname(file), { recursive: true });
    const writer = PYTHON_WRITERS[file.toLowerCase().split(".").at(-1) ?? ""];
    if (writer) await writeWithPython(writer, counted(), draft);
    else await pipeline(formatResult(counted(), "csv"), createWriteStream(draft));
    renameSync(draft, file);
  } catch (error) {
    const { code, syscall } = error as NodeJS.ErrnoException;
    throw syscall ? new LakeError(`${file} cannot be written (${code}). Give another --out.`) : error;
  } finally {
    if (existsSync(draft)) rmSync(draft);
  }
  console.log(json ? JSON.stringify({ file, rows }) : `Wrote ${count(rows, "row")} to ${file}`);
}

async function writeWithPython(module: string, parts: AsyncIterable<QueryPart>, file: string): Promise<void> {
  const python = pythonIn(await pythonEnvironment("local"));
  writeFileSync(file, "");
  const child = spawn(python, ["-P", "-m", module, file], { env: pythonVariables() });
  const ended = once(child, "close");
  let errors = "";
  child.stderr.on("data", (text) => (errors += text));
  const lines = async function* () {
    for await (const part of parts) yield `${JSON.stringify(part)}\n`;
  };
  const fault = await pipeline(lines, child.stdin).catch((error) => error);
  const [code, signal] = await ended;
  if (signal) throw new LakeError(`Writing the result was stopped by ${signal}, so no file was written.`);
  if (code) throw new LakeError(`${errors.split("\n")[0]}`);
  if (fault) throw fault;
}
