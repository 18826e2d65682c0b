import { writeSync } from "node:fs";
import { constants } from "node:os";
import { join, resolve } from "node:path";
import type { Command } from "commander";
import type { Backend } from "../backends/backend";
import { LocalBackend } from "../backends/local/backend";
import { type Deployment, inEnvironment } from "../config/environment";
import type { Project } from "../config/project";
import { loadProject } from "../config/read/load-project";
import { UsageError } from "../errors";
import { shellJoin } from "../format";

export interface GlobalOptions {
  project?: string;
  warehouse?: string;
  env?: string;
  warm?: boolean;
}

/** Collects the values of an option that may be repeated. */
export const repeatable = (value: string, earlier: string[] = []) => [...earlier, value];

export function selectedProject(command: Command): Project | Deployment {
  const { project: folder = ".", env } = command.optsWithGlobals<GlobalOptions>();
  const project = loadProject(folder);
  return env === undefined ? project : inEnvironment(project, env);
}

export function requireLocalDryRun(command: Command): void {
  const { env, warehouse, dryRun } = command.optsWithGlobals<GlobalOptions & { dryRun?: boolean }>();
  if (dryRun && (env || warehouse?.startsWith("s3://")))
    throw new UsageError("--dry-run works only on a warehouse on this disk. Leave out --env, or copy the tables here.");
}

/** Returns the options that point another command at the same warehouse. Each option starts with a space. */
export function locationOptions(command: Command): string {
  const { project, warehouse, env } = command.optsWithGlobals<GlobalOptions>();
  const options = Object.entries({ project, warehouse, env });
  return options.map(([name, value]) => (value ? ` --${name} ${shellJoin([value])}` : "")).join("");
}

export function isWarm(command: Command): boolean {
  const { warm } = command.optsWithGlobals<GlobalOptions>();
  const { LAKE_WARM, CI } = process.env;
  if (warm !== undefined) return warm;
  return LAKE_WARM ? !/^(0|false|no|off)$/i.test(LAKE_WARM) : Boolean(process.stderr.isTTY) && !CI;
}

export async function selectBackend(command: Command, project: Project | Deployment): Promise<Backend> {
  const { warehouse } = command.optsWithGlobals<GlobalOptions>();
  const warm = isWarm(command);
  if ("environment" in project) {
    if (warehouse)
      throw new UsageError("A deployed environment has its own warehouse. Give --env or --warehouse, not both.");
    return new (await import("../backends/aws/backend")).AwsBackend(project);
  }
  if (!warehouse) return new LocalBackend(project, join(project.folder, ".lake"), warm);
  if (/^s3:\/\/[^/]/.test(warehouse)) return new LocalBackend(project, warehouse.replace(/\/+$/, ""), warm);
  if (/^\w+:\/\//.test(warehouse))
    throw new UsageError(`--warehouse "${warehouse}" is neither a folder nor an s3://bucket URL.`);
  return new LocalBackend(project, resolve(warehouse), warm);
}

/** Runs `work` on the backend that the global options select. */
export async function withBackend(
  command: Command,
  project: Project | Deployment,
  work: (backend: Backend) => Promise<void>,
): Promise<void> {
  const backend = await selectBackend(command, project);
  await withCleanup(backend, () => work(backend));
}

/** Runs `work` and then closes the backend, even after an error or Ctrl-C. */
export async function withCleanup<Result>(
  backend: Pick<Backend, "close">,
  work: () => Promise<Result>,
): Promise<Result> {
  let stopping: Promise<never> | undefined;
  const stop = (signal: NodeJS.Signals) => {
    stopping ??= backend.close(signal).then((outcome = "") => {
      // The task list buffers process.stderr and hides the cursor, so this writes directly and restores the cursor.
      writeSync(2, `${process.stderr.isTTY ? "\x1b[?25h\n" : ""}${`Interrupted. ${outcome}`.trim()}\n`);
      process.exit(128 + constants.signals[signal]);
    });
  };
  process.on("SIGINT", stop).on("SIGTERM", stop).on("SIGHUP", stop);
  try {
    return await work();
  } finally {
    await (stopping ?? backend.close());
  }
}
