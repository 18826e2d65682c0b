// The warm JVM keeps running between commands. The daemon in shared/local/warm leases it to one worker at a time.
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { version } from "../../../package.json";
import { cacheFolder, sha256 } from "../../toolchain/cache";
import { pythonVariables, systemPython } from "../../toolchain/python";
import { FEW_ROWS_SETTINGS, type SparkToolchain, sparkVariables } from "../../toolchain/spark";

/**
 * Matches the environment variables that the JVM itself reads. Users' code, on the driver and in UDFs, sees the
 * environment of the current command.
 */
const JVM_VARIABLES =
  /^(HOME|USER|TZ|LANG|TMPDIR|(LC|LD|DYLD|AWS|_?JAVA|JDK|SPARK|PYSPARK|LAKE_SPARK)_.*|PYTHON.*|.*_proxy)$/i;

const folder = () => join(cacheFolder(), "warm");

/**
 * Describes the JVM that a worker needs. A running JVM with any of the `keys` is acceptable. Otherwise a new JVM is
 * started with `env`, which corresponds to the first key.
 */
export function warmJvmRequest(toolchain: SparkToolchain, settings: object, fewRows: boolean, variables = {}) {
  const paths = { scratch: join(folder(), "scratch"), log: join(folder(), "spark.log") };
  const compilerSettings = { "spark.driver.defaultJavaOptions": FEW_ROWS_SETTINGS["spark.driver.defaultJavaOptions"] };
  const choices = [...(fewRows ? [compilerSettings] : []), {}].map((extra) => {
    const all = { ...sparkVariables(toolchain, paths, { ...extra, ...settings }), ...variables };
    return Object.fromEntries(Object.entries(all).filter(([name]) => JVM_VARIABLES.test(name)));
  });
  // SPARK_SUBMIT_OPTS is not part of the key, because the class archive that it names affects only startup time.
  const keys = choices.map(({ SPARK_SUBMIT_OPTS, ...env }) =>
    sha256(JSON.stringify([version, process.umask(), Object.entries(env).sort()])),
  );
  return { folder: folder(), keys, env: { ...choices[0], PATH: process.env.PATH } };
}

/** Sends a command to the daemon, or returns undefined if no daemon is running. A busy JVM is not stopped. */
export function askDaemon(
  command: "status" | "stop",
): { pid: number; busy: boolean; minutes_left: number } | undefined {
  if (!existsSync(join(folder(), "socket"))) return undefined;
  const args = ["-m", "local.warm.protocol", folder(), command];
  return (
    JSON.parse(execFileSync(systemPython(), args, { cwd: folder(), env: pythonVariables(), encoding: "utf8" })) ??
    undefined
  );
}
