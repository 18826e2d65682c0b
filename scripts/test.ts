import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { execPython } from "../lib/backends/local/exec";
import { archiveClasses } from "../lib/toolchain/class-archive";
import { pythonEnvironment } from "../lib/toolchain/python";
import { FOR_FEW_ROWS, sparkToolchain } from "../lib/toolchain/spark";
import { withBroker, withDebezium } from "./kafka";
import { turn } from "./test-locks";

const FOR_SLOW = ["s3", "postgresql", "mysql"] as const;

/** Runs either, or both side by side, each with its arguments. */
export async function test(args: { jest?: string[]; pytest?: string[] }): Promise<void> {
  const toolchain = await sparkToolchain(await pythonEnvironment("dev"), ["kafka", "msk", ...FOR_SLOW]);
  await withBroker(toolchain);
  await withDebezium(toolchain);
  await archiveClasses(toolchain);
  // pytest's JVM lasts, and spends its time in Spark's planner, so it gets Java's own thresholds.
  const settings = { brief: JSON.stringify(FOR_FEW_ROWS), lasting: '{"spark.driver.defaultJavaOptions": ""}' };
  const turns = mkdtempSync(join(tmpdir(), "lake-turns-"));
  keepOffAws();
  Object.assign(process.env, { LAKE_TEST_AWS_TOOLS: await pythonEnvironment("aws"), LAKE_TEST_TURNS: turns });

  const free = await turn("spark");
  const env = { ...process.env, LAKE_SPARK_CONF: settings.brief };
  const jest = args.jest && once(spawn("node_modules/.bin/jest", args.jest, { env, stdio: "inherit" }), "close");
  process.env.LAKE_SPARK_CONF = settings.lasting;
  process.env.LAKE_TEST_BRIEF_SPARK = settings.brief;
  const pytestCode =
    args.pytest && (await execPython(toolchain, ["-m", "pytest", ...args.pytest], undefined, "pytest.log"));
  await free();
  const [jestCode] = (await jest) ?? [0];
  rmSync(turns, { recursive: true });
  if (pytestCode || jestCode !== 0) process.exitCode = 1;
}

/** No test may find a real account, or reach any host but this one. */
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
