// What the npm scripts do, once bootstrap.mjs has installed the packages. `npm run task` lists the tasks.
import { spawnSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { bench } from "../bench";
import { jsonSchemas } from "../lib/config/schema/json-schemas";
import { reportFailure } from "../lib/errors";
import { runInstaller } from "../lib/toolchain/cache";
import { DEPENDENCY_GROUPS, pythonEnvironment, pythonIn, uv, uvEnvironment } from "../lib/toolchain/python";
import { withReference } from "./config-reference";
import { demo } from "./demo";
import { JOB_TYPES, jobTypes } from "./job-types";
import { example } from "./kafka";
import { test } from "./test";

function run(command: string, ...args: string[]): void {
  const { status } = spawnSync(command, args, { stdio: "inherit" });
  if (status !== 0) process.exit(status ?? 1);
}

const tool = (name: string, ...args: string[]) => run(`node_modules/.bin/${name}`, ...args);

async function pythonTool(...args: string[]): Promise<void> {
  run(pythonIn(await pythonEnvironment("dev")), "-m", ...args);
}

const SLOW_FILES = String.raw`\.slow\.test\.ts$`;

/** Selects jest's tests by name and pytest's by mark. Each jest file has a worker, since most of them wait for a lock. */
const slowTests = (names: string, marks: string) =>
  test({
    jest: ["--maxWorkers=12", "--verbose", "--forceExit", SLOW_FILES, "-t", names],
    pytest: ["-v", "--durations=15", "-m", marks],
  });

const TASKS: Record<string, (args: string[]) => Promise<void>> = {
  demo,
  example: example("events/demo.py"),
  "example:cdc": example("shop/follow.py"),
  "example:database": example("database/three_days.py"),
  bench,
  jest: (jest) => test({ jest }),
  pytest: (pytest) => test({ pytest }),
  test: () =>
    test({ jest: ["--testPathIgnorePatterns", SLOW_FILES], pytest: ["-m", "not slow and not release"], quick: true }),
  "test:slow": () => slowTests(String.raw`^(?!.*\[release\])`, "slow and not release"),
  "test:release": () => slowTests(String.raw`\[release\]`, "release"),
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
    writeFileSync(JOB_TYPES, await jobTypes());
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
    for (const group of Object.keys(DEPENDENCY_GROUPS)) {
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
