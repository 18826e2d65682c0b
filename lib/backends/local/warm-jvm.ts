// The JVM that stays between commands. shared/local/warm keeps it, and lends it to one worker at a time.
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { version } from "../../../package.json";
import { cacheFolder, sha256 } from "../../toolchain/cache";
import { pythonVariables, systemPython } from "../../toolchain/python";
import { FOR_FEW_ROWS, type SparkToolchain, sparkVariables } from "../../toolchain/spark";

/** What a JVM itself reads of the environment. Users' code, on the driver and in UDFs, gets that of each command. */
const OF_THE_JVM =
  /^(HOME|USER|TZ|LANG|TMPDIR|(LC|LD|DYLD|AWS|_?JAVA|JDK|SPARK|PYSPARK|LAKE_SPARK)_.*|PYTHON.*|.*_proxy)$/i;

const folder = () => join(cacheFolder(), "warm");

/** The JVM that a worker asks for: any with one of the `keys` will do, and the first is that of `env`. */
export function warmJvm(toolchain: SparkToolchain, settings: object, fewRows: boolean, variables = {}) {
  const places = { scratch: join(folder(), "scratch"), log: join(folder(), "spark.log") };
  const compilers = { "spark.driver.defaultJavaOptions": FOR_FEW_ROWS["spark.driver.defaultJavaOptions"] };
  const choices = [...(fewRows ? [compilers] : []), {}].map((more) => {
    const all = { ...sparkVariables(toolchain, places, { ...more, ...settings }), ...variables };
    return Object.fromEntries(Object.entries(all).filter(([name]) => OF_THE_JVM.test(name)));
  });
  // The archive of classes helps a start alone.
  const keys = choices.map(({ SPARK_SUBMIT_OPTS, ...env }) =>
    sha256(JSON.stringify([version, process.umask(), Object.entries(env).sort()])),
  );
  return { folder: folder(), keys, env: { ...choices[0], PATH: process.env.PATH } };
}

/** Nothing where none is kept. One that is busy is not stopped. */
export function askKeeper(verb: "status" | "stop"): { pid: number; busy: boolean; minutes_left: number } | undefined {
  if (!existsSync(join(folder(), "socket"))) return undefined;
  const args = ["-m", "local.warm.protocol", folder(), verb];
  return (
    JSON.parse(execFileSync(systemPython(), args, { cwd: folder(), env: pythonVariables(), encoding: "utf8" })) ??
    undefined
  );
}
