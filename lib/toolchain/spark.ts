import { availableParallelism, totalmem } from "node:os";
import { delimiter, join } from "node:path";
import { pathToFileURL } from "node:url";
import { LakeError, UsageError } from "../errors";
import { PACKAGE_ROOT } from "../package-root";
import { classArchiveOptions } from "./class-archive";
import { type JarSet, jars } from "./jars";
import { javaHome } from "./java";
import { packageIn, pythonEnvironment, pythonIn, pythonVariables } from "./python";

/** The installed programs and jars that local Spark needs. */
export interface SparkToolchain {
  python: string;
  sparkHome: string;
  javaHome: string;
  jars: string[];
  baseJars: string[];
}

export async function sparkToolchain(environment?: string, extraJars: JarSet[] = []): Promise<SparkToolchain> {
  requireUnix();
  const local = await pythonEnvironment("local");
  const toolchain = {
    python: pythonIn(environment ?? local),
    sparkHome: packageIn(local, "pyspark"),
    javaHome: await javaHome(),
  };
  const installJars = (set: JarSet) => jars(set, toolchain.javaHome, toolchain.sparkHome);
  // Every class path starts with the same jars, so that one class archive works for all of them.
  const baseJars = [...(await installJars("delta")), join(toolchain.sparkHome, "jars", "*")];
  const files = [...baseJars];
  for (const set of extraJars) files.push(...(await installJars(set)));
  return { ...toolchain, jars: files, baseJars };
}

export function requireUnix(): void {
  if (process.platform === "win32")
    throw new LakeError("A local Spark needs Linux or macOS. On Windows, install WSL and run this there.");
}

/** Settings for small inputs, where Java's optimising compiler and Spark's code generation cost more than they save. */
export const FEW_ROWS_SETTINGS = {
  "spark.driver.defaultJavaOptions": "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m",
  "spark.sql.codegen.wholeStage": "false",
  "spark.sql.codegen.factoryMode": "NO_CODEGEN",
};

export interface SparkPaths {
  /** The path of Spark's log file. */
  log: string;
  /** An empty folder for temporary files, which the caller removes. */
  scratch: string;
}

/** Returns the environment for a Python process that will start Spark. shared/local/launch.py reads the settings. */
export function sparkVariables(
  toolchain: SparkToolchain,
  { log, scratch }: SparkPaths,
  extra: object = {},
): NodeJS.ProcessEnv {
  const logConfig = pathToFileURL(join(PACKAGE_ROOT, "shared", "local", "log4j2.properties"));
  const quote = (text: string) => `"${text.replace(/["\\]/g, "\\$&")}"`;
  const settings = {
    "spark.master": "local[*]",
    "spark.driver.memory": `${Math.min(8, Math.max(1, Math.floor(totalmem() / 2 ** 30 / 3)))}g`,
    "spark.driver.extraClassPath": toolchain.jars.join(delimiter),
    "spark.executor.extraClassPath": toolchain.jars.join(delimiter),
    // At 15 times the usual thresholds, the optimising compiler skips Spark's planner and gets to the row loops sooner.
    "spark.driver.defaultJavaOptions":
      "-XX:Tier4InvocationThreshold=75000 -XX:Tier4MinInvocationThreshold=9000 -XX:Tier4CompileThreshold=225000",
    "spark.driver.extraJavaOptions": [
      "-XX:+UseParallelGC",
      "-XX:-UsePerfData",
      // Spark's classes would otherwise trigger several full garbage collections as they load.
      "-XX:MetaspaceSize=400m",
      `-Dlog4j2.configurationFile=${logConfig}`,
      `-Djava.io.tmpdir=${scratch}`,
    ]
      .map(quote)
      .join(" "),
    "spark.sql.warehouse.dir": join(scratch, "spark-warehouse"),
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    // Spark's defaults suit a cluster. On one machine, its hundreds of tiny tasks cost more than the work.
    "spark.sql.shuffle.partitions": availableParallelism(),
    "spark.sql.files.openCostInBytes": "128k",
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.codegen.cache.maxEntries": 2000,
    "spark.sql.sources.parallelPartitionDiscovery.parallelism": 2,
    "spark.databricks.delta.snapshotPartitions": 1,
    ...extra,
    ...userSettings(),
  };
  const isInherited = ([name]: [string, unknown]) => !/^(SPARK_|PYSPARK_|HADOOP_|YARN_)/.test(name);
  return {
    ...Object.fromEntries(Object.entries(pythonVariables()).filter(isInherited)),
    JAVA_HOME: toolchain.javaHome,
    SPARK_HOME: toolchain.sparkHome,
    SPARK_LOCAL_IP: "127.0.0.1",
    SPARK_SCALA_VERSION: "2.12",
    PYSPARK_PYTHON: toolchain.python,
    // Under the C locale, Java cannot name a file with an accent in its path.
    ...(process.platform === "linux" && { LC_ALL: "C.UTF-8" }),
    SPARK_SUBMIT_OPTS: classArchiveOptions(toolchain).map(quote).join(" "),
    TMPDIR: scratch,
    LAKE_SPARK_LOG: log,
    LAKE_SPARK_SETTINGS: JSON.stringify(settings),
  };
}

export function userSettings(): object {
  try {
    return { ...JSON.parse(process.env.LAKE_SPARK_CONF || "{}") };
  } catch {
    throw new UsageError(`LAKE_SPARK_CONF must be a JSON object, such as {"spark.driver.memory": "4g"}.`);
  }
}
