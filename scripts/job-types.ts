import { execFileSync } from "node:child_process";
import { pythonEnvironment, pythonIn, pythonVariables } from "../lib/toolchain/python";

export const JOB_TYPES = "lib/config/spec/job-types.ts";

/** Generates the content of the JOB_TYPES file from the Python types. */
export async function jobTypes(): Promise<string> {
  const python = pythonIn(await pythonEnvironment("dev"));
  return execFileSync(python, ["scripts/job_types.py"], { env: pythonVariables(), encoding: "utf8" });
}
