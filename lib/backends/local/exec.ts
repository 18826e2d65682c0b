import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { constants, tmpdir } from "node:os";
import { join } from "node:path";
import { cacheFolder } from "../../toolchain/cache";
import { type SparkToolchain, sparkVariables } from "../../toolchain/spark";
import { s3Settings } from "../../warehouse/open";
import type { S3Access } from "../../warehouse/s3";

/** Runs Python in the foreground with Spark ready to start, and returns its exit code. */
export async function execPython(
  toolchain: SparkToolchain,
  args: string[],
  s3?: S3Access,
  logName = "exec.log",
): Promise<number> {
  const scratch = mkdtempSync(join(tmpdir(), "lake-"));
  mkdirSync(cacheFolder(), { recursive: true });
  const log = join(cacheFolder(), logName);
  rmSync(log, { force: true });
  const child = spawn(toolchain.python, ["-P", "-m", "local.script", ...args], {
    env: { ...sparkVariables(toolchain, { log, scratch }, s3 && s3Settings(s3)), ...s3?.variables },
    stdio: "inherit",
  });
  // Signals are left to the script, and this process waits so that it can clean up. A terminal already sends Ctrl-C to
  // the script, so that signal is not forwarded.
  const forward = (signal: NodeJS.Signals) => {
    if (signal !== "SIGINT" || !process.stdin.isTTY) child.kill(signal);
  };
  process.on("SIGINT", forward).on("SIGTERM", forward);
  try {
    const [code, signal] = (await once(child, "exit")) as [number | null, NodeJS.Signals];
    return code ?? 128 + constants.signals[signal];
  } finally {
    process.off("SIGINT", forward).off("SIGTERM", forward);
    rmSync(scratch, { recursive: true, force: true, maxRetries: 5 });
  }
}
