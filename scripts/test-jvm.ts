// The tests start dozens of JVMs for a few rows each. These settings more than halve the processor time of one.
import { spawnSync } from "node:child_process";
import { delimiter, join } from "node:path";
import { installed, runInstaller } from "../lib/toolchain/cache";
import { sparkToolchain } from "../lib/toolchain/spark";

const QUICK = "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m";
const INTERPRETED = { "spark.sql.codegen.wholeStage": "false", "spark.sql.codegen.factoryMode": "NO_CODEGEN" };

const settings = (options: string, more: object) =>
  JSON.stringify({ "spark.driver.defaultJavaOptions": `${QUICK} ${options}`, ...more });

/** A value for LAKE_SPARK_CONF. Generating code costs more than it saves on a few rows. */
export async function quickSpark(generatesCode: boolean): Promise<string> {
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
      const env = { ...process.env, LAKE_SPARK_CONF: settings(`"-XX:DumpLoadedClassList=${list}"`, {}) };
      await runInstaller(process.execPath, [...example.toSpliced(1, 0, "exec"), join(folder, "table")], advice, env);
      const files = [`-XX:SharedClassListFile=${list}`, `-XX:SharedArchiveFile=${join(folder, "spark.jsa")}`];
      await runInstaller(java, ["-Xshare:dump", ...files, "-cp", jars.join(delimiter)], advice);
    },
  });
  // A JVM that the archive does not fit starts without it, and is to say nothing.
  return settings(
    `"-XX:SharedArchiveFile=${join(folder, "spark.jsa")}" -Xlog:disable`,
    generatesCode ? {} : INTERPRETED,
  );
}
