// The tests start dozens of JVMs for a few rows each. These settings more than halve the processor time of one.
import { spawnSync } from "node:child_process";
import { delimiter, join } from "node:path";
import { installed, runInstaller } from "../lib/toolchain/cache";
import { sparkToolchain } from "../lib/toolchain/spark";

const QUICK = "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m";
const INTERPRETED = { "spark.sql.codegen.wholeStage": "false", "spark.sql.codegen.factoryMode": "NO_CODEGEN" };

const settings = (options: string, more = {}) =>
  JSON.stringify({ "spark.driver.defaultJavaOptions": options, ...more });

/**
 * Two values for LAKE_SPARK_CONF. In a brief JVM, the optimising compiler and Spark's generated code cost more than
 * they save. A lasting one keeps both, and spends its time in Spark's planner, so it gets Java's own thresholds.
 */
export async function quickSpark(): Promise<Record<"brief" | "lasting", string>> {
  const { javaHome, jars } = await sparkToolchain();
  const java = join(javaHome, "bin", "java");
  const folder = await installed({
    name: "classes",
    recipe: [spawnSync(java, ["--full-version"]).stdout, ...jars].join(),
    title: "an archive of Spark's classes, for a quicker start",
    prerequisite: async () => java,
    async build(folder) {
      const [list, advice] = [join(folder, "list"), "The archive could not be made."];
      const example = ["dist/lake.js", "examples/history.py"].map((path) => join(process.cwd(), path));
      const env = { ...process.env, LAKE_SPARK_CONF: settings(`${QUICK} "-XX:DumpLoadedClassList=${list}"`) };
      await runInstaller(process.execPath, [...example.toSpliced(1, 0, "exec"), join(folder, "table")], advice, env);
      const files = [`-XX:SharedClassListFile=${list}`, `-XX:SharedArchiveFile=${join(folder, "spark.jsa")}`];
      await runInstaller(java, ["-Xshare:dump", ...files, "-cp", jars.join(delimiter)], advice);
    },
  });
  // A JVM that the archive does not fit starts without it, and is to say nothing.
  const archive = `"-XX:SharedArchiveFile=${join(folder, "spark.jsa")}" -Xlog:disable`;
  return { brief: settings(`${QUICK} ${archive}`, INTERPRETED), lasting: settings(archive) };
}
