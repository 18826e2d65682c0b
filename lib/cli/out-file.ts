import { spawn } from "node:child_process";
import { once } from "node:events";
import { createWriteStream, existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname, extname, resolve } from "node:path";
import { pipeline } from "node:stream/promises";
import { InvalidArgumentError, Option } from "commander";
import { LakeError } from "../errors";
import { count } from "../format";
import { pythonEnvironment, pythonIn, pythonVariables } from "../toolchain/python";
import type { QueryPart } from "../warehouse/read";
import { formatResult } from "./query-formats";

export const outOption = () =>
  new Option("--out <file>", "write it to a .xlsx file for Excel, or to a .csv file").argParser((file) => {
    if (!/\.(xlsx|csv)$/i.test(file)) throw new InvalidArgumentError("Give a name that ends in .xlsx or .csv.");
    return resolve(file);
  });

/** The file is whole, or as it was. */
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
    if (extname(file).toLowerCase() === ".csv")
      await pipeline(formatResult(counted(), "csv"), createWriteStream(draft));
    else await writeWorkbook(counted(), draft);
    renameSync(draft, file);
  } catch (error) {
    const { code, syscall } = error as NodeJS.ErrnoException;
    throw syscall ? new LakeError(`${file} cannot be written (${code}). Give another --out.`) : error;
  } finally {
    if (existsSync(draft)) rmSync(draft);
  }
  console.log(json ? JSON.stringify({ file, rows }) : `Wrote ${count(rows, "row")} to ${file}`);
}

async function writeWorkbook(parts: AsyncIterable<QueryPart>, file: string): Promise<void> {
  const python = pythonIn(await pythonEnvironment("local"));
  writeFileSync(file, "");
  const child = spawn(python, ["-P", "-m", "local.excel_output", file], { env: pythonVariables() });
  const ended = once(child, "close");
  let errors = "";
  child.stderr.on("data", (text) => (errors += text));
  const lines = async function* () {
    for await (const part of parts) yield `${JSON.stringify(part)}\n`;
  };
  const fault = await pipeline(lines, child.stdin).catch((error) => error);
  const [code] = await ended;
  if (code) throw new LakeError(`${errors.split("\n")[0]}`);
  if (fault) throw fault;
}
