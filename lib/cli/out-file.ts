import { spawn } from "node:child_process";
import { once } from "node:events";
import { createWriteStream, existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { pipeline } from "node:stream/promises";
import { InvalidArgumentError, Option } from "commander";
import { LakeError } from "../errors";
import { formatCount } from "../format";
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
  const temporaryFile = `${file}.${process.pid}.tmp`;
  let rows = 0;
  async function* countingRows() {
    for await (const part of parts) {
      rows += "rows" in part ? part.rows.length : 0;
      yield part;
    }
  }
  try {
    mkdirSync(dirname(file), { recursive: true });
    const writer = PYTHON_WRITERS[file.toLowerCase().split(".").at(-1) ?? ""];
    if (writer) await writeWithPython(writer, countingRows(), temporaryFile);
    else await pipeline(formatResult(countingRows(), "csv"), createWriteStream(temporaryFile));
    renameSync(temporaryFile, file);
  } catch (error) {
    const { code, syscall } = error as NodeJS.ErrnoException;
    throw syscall ? new LakeError(`${file} cannot be written (${code}). Choose another path for --out.`) : error;
  } finally {
    if (existsSync(temporaryFile)) rmSync(temporaryFile);
  }
  console.log(json ? JSON.stringify({ file, rows }) : `Wrote ${formatCount(rows, "row")} to ${file}`);
}

async function writeWithPython(module: string, parts: AsyncIterable<QueryPart>, file: string): Promise<void> {
  const python = pythonIn(await pythonEnvironment("local"));
  writeFileSync(file, "");
  const child = spawn(python, ["-P", "-m", module, file], { env: pythonVariables() });
  const closed = once(child, "close");
  let stderr = "";
  child.stderr.on("data", (text) => (stderr += text));
  const lines = async function* () {
    for await (const part of parts) yield `${JSON.stringify(part)}\n`;
  };
  const inputError = await pipeline(lines, child.stdin).catch((error) => error);
  const [code, signal] = await closed;
  if (signal) throw new LakeError(`Writing the result was stopped by ${signal}, so no file was written.`);
  if (code) throw new LakeError(failureMessage(stderr));
  if (inputError) throw inputError;
}

/** A writer's own message is its first line, and openpyxl may print more as it exits. A traceback ends in its cause. */
function failureMessage(stderr: string): string {
  const lines = stderr.trim().split("\n");
  return (stderr.startsWith("Traceback") ? lines.at(-1) : lines[0]) || "The result could not be written.";
}
