// What the npm scripts do, once bootstrap.mjs has installed the packages. `npm run task` lists the tasks.
import { spawnSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { execPython } from "../lib/backends/local/exec";
import { jsonSchemas } from "../lib/config/json-schemas";
import { reportFailure } from "../lib/errors";
import { runInstaller } from "../lib/toolchain/cache";
import { GROUPS, pythonEnvironment, pythonIn, uv, uvEnvironment } from "../lib/toolchain/python";
import { sparkToolchain } from "../lib/toolchain/spark";
import { bench } from "./bench";
import { withReference } from "./config-reference";
import { demo } from "./demo";
import { example, withBroker } from "./kafka";
import { quickSpark } from "./test-jvm";

function run(command: string, ...args: string[]): void {
  const { status } = spawnSync(command, args, { stdio: "inherit" });
  if (status !== 0) process.exit(status ?? 1);
}

const tool = (name: string, ...args: string[]) => run(`node_modules/.bin/${name}`, ...args);

async function pythonTool(...args: string[]): Promise<void> {
  run(pythonIn(await pythonEnvironment("dev")), "-m", ...args);
}

/** No test may find a real account, or reach any host but this one. */
async function prepareTests(): Promise<void> {
  await sparkToolchain();
  await pythonEnvironment("dev");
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
    LAKE_TEST_AWS_TOOLS: await pythonEnvironment("aws"),
  });
}

async function jest(args: string[]): Promise<void> {
  await prepareTests();
  process.env.LAKE_SPARK_CONF = await quickSpark(false);
  tool("jest", ...args);
}

async function pytest(args: string[]): Promise<void> {
  await prepareTests();
  process.env.LAKE_SPARK_CONF = await quickSpark(true);
  const toolchain = await sparkToolchain(await pythonEnvironment("dev"), ["kafka", "msk"]);
  await withBroker(toolchain);
  const status = await execPython(toolchain, ["-m", "pytest", ...args]);
  if (status !== 0) process.exit(status);
}

const TASKS: Record<string, (args: string[]) => Promise<void>> = {
  demo,
  example,
  bench,
  jest,
  pytest,
  async test() {
    await jest(["--testPathIgnorePatterns", "test/slow/"]);
    await pytest(["--ignore", "test/slow"]);
  },
  async "test:slow"() {
    await jest(["--runInBand", "--verbose", "--forceExit", "test/slow/"]);
    await pytest(["-v", "test/slow"]);
  },
  async lint() {
    tool("biome", "ci", "--error-on-warnings");
    tool("tsc");
    await pythonTool("ruff", "check");
    await pythonTool("ruff", "format", "--check");
    await pythonTool("mypy");
  },
  async format() {
    await pythonTool("ruff", "check", "--fix-only");
    await pythonTool("ruff", "format");
    tool("biome", "check", "--write");
  },
  async schemas() {
    mkdirSync("schemas", { recursive: true });
    for (const [name, text] of Object.entries(jsonSchemas())) writeFileSync(`schemas/${name}`, text);
    writeFileSync("docs/config.md", withReference(readFileSync("docs/config.md", "utf8")));
  },
  async wheel([folder = "dist/wheel"]) {
    await runInstaller(
      await uv(),
      ["build", "--wheel", "--out-dir", resolve(folder), resolve(".")],
      "The wheel could not be built.",
      uvEnvironment(),
    );
    console.log(`The wheel is in ${resolve(folder)}`);
  },
  async lock(args) {
    const options = ["--quiet", "--universal", "--python-version", "3.11", "--no-header", "--no-annotate", ...args];
    for (const group of Object.keys(GROUPS)) {
      run(await uv(), "pip", "compile", "--group", group, "--output-file", `requirements/${group}.txt`, ...options);
    }
  },
};

const [name = "", ...args] = process.argv.slice(2);
const task = TASKS[name];
if (task) task(args).catch(reportFailure);
else {
  console.error(`Usage: npm run task <name> [-- arguments]\nTasks: ${Object.keys(TASKS).join(", ")}`);
  process.exitCode = 2;
}
