import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { loadProject } from "../lib/config/read/load-project";
import { requireDatasets } from "../lib/config/references";
import { jobSpec } from "../lib/config/spec/job-spec";
import { LakeError } from "../lib/errors";
import { PACKAGE_ROOT } from "../lib/package-root";
import { cacheFolder } from "../lib/toolchain/cache";
import type { JarSet } from "../lib/toolchain/jars";
import { type DEPENDENCY_GROUPS, pythonEnvironment } from "../lib/toolchain/python";
import { sparkToolchain, sparkVariables } from "../lib/toolchain/spark";

export type DependencyGroup = keyof typeof DEPENDENCY_GROUPS;

const JARS: Record<string, JarSet[]> = { kafka_stream: ["kafka"], database_load: ["postgresql"] };

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return ((sorted[(sorted.length - 1) >> 1] ?? 0) + (sorted[sorted.length >> 1] ?? 0)) / 2;
}

/** Runs a Python module of bench/ with a new JVM. Returns the JSON that the module wrote to its result file. */
export async function runPythonBenchmark<Result>(
  group: DependencyGroup,
  module: string,
  args: (string | number)[],
  settings: object = {},
): Promise<Result> {
  const toolchain = await sparkToolchain(await pythonEnvironment(group), JARS[module]);
  const scratch = mkdtempSync(join(tmpdir(), "lake-bench-"));
  const env = sparkVariables(toolchain, { scratch, log: join(cacheFolder(), "bench.log") }, settings);
  Object.assign(env, {
    PYTHONPATH: [
      env.PYTHONPATH,
      PACKAGE_ROOT,
      ...["events", "shop"].map((example) => join(PACKAGE_ROOT, "examples", example)),
    ].join(delimiter),
    DO_NOT_TRACK: "1",
    SQLMESH__DISABLE_ANONYMIZED_ANALYTICS: "true",
    KOHEESIO__PRINT_LOGO: "False",
    KOHEESIO_LOGGING_LEVEL: "ERROR",
  });
  const result = join(scratch, "result.json");
  try {
    const { status } = spawnSync(
      toolchain.python,
      ["-m", "local.script", "-m", `bench.${module}`, ...args.map(String), result],
      { cwd: scratch, env, stdio: ["ignore", 2, 2] },
    );
    if (status !== 0) throw new LakeError(`bench.${module} failed.`);
    return JSON.parse(existsSync(result) ? readFileSync(result, "utf8") : "null");
  } finally {
    rmSync(scratch, { recursive: true, force: true, maxRetries: 5 });
  }
}

/** Returns the job spec of a dataset in bench/project, as JSON. */
export function jobSpecJson(id: string): string {
  const project = loadProject("bench/project");
  return JSON.stringify(jobSpec(project, requireDatasets(project.datasets, id)[0]));
}

export async function withScratchFolder(work: (folder: string) => Promise<void>): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), "lake-bench-"));
  await work(folder).finally(() => rmSync(folder, { recursive: true, force: true }));
}

/** Runs a command, and returns its duration and output. `onStart` receives the process id. */
export async function timed(
  command: string,
  args: string[],
  { onStart, env }: { onStart?: (pid: number) => void; env?: NodeJS.ProcessEnv } = {},
) {
  const started = performance.now();
  const child = spawn(command, args, { env });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const) child[name].on("data", (text) => (output[name] += text));
  onStart?.(child.pid ?? 0);
  const [status] = await once(child, "close");
  if (status !== 0) throw new LakeError(output.stderr);
  return { seconds: (performance.now() - started) / 1000, stdout: output.stdout.trim() };
}

export const lake = (warehouse: string, args: string[], onStart?: (pid: number) => void) =>
  timed(process.execPath, ["dist/lake.js", "--warehouse", warehouse, ...args], { onStart });
