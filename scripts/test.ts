import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { execPython } from "../lib/backends/local/exec";
import { archiveClasses } from "../lib/toolchain/class-archive";
import type { JarSet } from "../lib/toolchain/jars";
import { pythonEnvironment } from "../lib/toolchain/python";
import { FEW_ROWS_SETTINGS, type SparkToolchain, sparkToolchain } from "../lib/toolchain/spark";
import { setUpBroker, setUpDebezium } from "./kafka";
import { installSystemPackages } from "./system-packages";
import { acquire } from "./test-locks";
import { setUpTrino } from "./trino";

/** These options only make a JVM quicker: it faults fewer pages in, collects less often, and trusts Spark's jars. */
const QUICKER_JVM = "-XX:+UseTransparentHugePages -XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote";

/** The settings of the JVMs that a test starts, each of which runs a few small jobs. */
const SHORT_LIVED_SPARK = {
  ...FEW_ROWS_SETTINGS,
  "spark.driver.defaultJavaOptions": `${FEW_ROWS_SETTINGS["spark.driver.defaultJavaOptions"]} ${QUICKER_JVM} -Xmn256m`,
};

/** The settings of pytest's own JVM, which runs thousands of queries and so gains from the optimising compiler. */
const LONG_LIVED_SPARK = {
  "spark.driver.defaultJavaOptions": `${QUICKER_JVM} -XX:ReservedCodeCacheSize=1g -XX:-UseCodeCacheFlushing`,
  "spark.sql.ui.retainedExecutions": 5,
  "spark.ui.retainedJobs": 5,
  "spark.ui.retainedStages": 5,
};

interface TestRun {
  /** Each runner's arguments. A runner that has none does not run. */
  jest?: string[];
  pytest?: string[];
  /** Leaves out the servers and connectors that only slow tests use. */
  quick?: boolean;
}

/** Installs what the tests need, and runs jest, pytest, or both side by side. */
export async function test({ jest, pytest, quick }: TestRun): Promise<void> {
  const connectors: JarSet[] = quick ? ["kafka", "msk"] : ["kafka", "msk", "s3", "postgresql", "mysql"];
  const toolchain = await sparkToolchain(await pythonEnvironment("dev"), connectors);
  await setUpBroker(toolchain);
  await archiveClasses(toolchain);
  const locks = mkdtempSync(join(tmpdir(), "lake-locks-"));
  keepOffAws();
  process.env.LAKE_TEST_AWS_TOOLS = await pythonEnvironment("aws");
  process.env.LAKE_TEST_LOCKS = locks;

  const exitCodes = await Promise.all([jest ? runJest(jest) : 0, pytest ? runPytest(toolchain, pytest, quick) : 0]);
  rmSync(locks, { recursive: true });
  if (exitCodes.some((code) => code !== 0)) process.exitCode = 1;
}

async function runJest(args: string[]): Promise<number> {
  const env = { ...process.env, LAKE_SPARK_CONF: JSON.stringify(SHORT_LIVED_SPARK) };
  const [code] = await once(spawn("node_modules/.bin/jest", args, { env, stdio: "inherit" }), "close");
  return code;
}

async function runPytest(toolchain: SparkToolchain, args: string[], quick = false): Promise<number> {
  if (!quick) {
    // Meanwhile jest's tests can use Spark.
    await installSystemPackages();
    await setUpDebezium(toolchain);
    await setUpTrino(toolchain);
  }
  process.env.LAKE_SPARK_CONF = JSON.stringify(LONG_LIVED_SPARK);
  process.env.LAKE_TEST_BRIEF_SPARK = JSON.stringify(SHORT_LIVED_SPARK);
  // pytest goes as early as it can, since it leaves a core free for the jest files that need no Spark.
  const release = await acquire("spark", 100);
  return execPython(toolchain, ["-m", "pytest", ...args], undefined, "pytest.log").finally(release);
}

/** Ensures that no test can find a real AWS account, or reach another host through an AWS client. */
function keepOffAws(): void {
  for (const name of Object.keys(process.env).filter((name) => name.startsWith("AWS_"))) delete process.env[name];
  Object.assign(process.env, {
    AWS_ACCESS_KEY_ID: "testing",
    AWS_SECRET_ACCESS_KEY: "testing",
    AWS_REGION: "us-east-1",
    AWS_DEFAULT_REGION: "us-east-1",
    AWS_ENDPOINT_URL: "http://127.0.0.1:9",
    AWS_CONFIG_FILE: "/dev/null",
    AWS_SHARED_CREDENTIALS_FILE: "/dev/null",
    AWS_EC2_METADATA_DISABLED: "true",
    AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: "true",
    CDK_DISABLE_CLI_TELEMETRY: "true",
    CDK_DISABLE_VERSION_CHECK: "true",
  });
}
