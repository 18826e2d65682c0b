import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { LakeError } from "../errors";

export function cacheFolder(): string {
  const { LAKE_CACHE_DIR, XDG_CACHE_HOME } = process.env;
  return resolve(LAKE_CACHE_DIR || join(XDG_CACHE_HOME || join(homedir(), ".cache"), "medallion-lake"));
}

export const sha256 = (content: string | Buffer): string => createHash("sha256").update(content).digest("hex");

export interface Install {
  name: string;
  /** The text that determines the content. Each recipe has a separate folder, so all checkouts can share the cache. */
  recipe: string;
  /** The name to show during the installation. */
  title: string;
  /** Finds or installs the program that `build` runs. */
  prerequisite(): Promise<string>;
  build(folder: string, program: string): Promise<void>;
  /** A file that must exist for the folder to be usable, such as a symlink to a Python that may have been removed. */
  needs?: string;
}

export function cacheEntry({ name, recipe, needs = "" }: Pick<Install, "name" | "recipe" | "needs">) {
  const folder = join(cacheFolder(), `${name}-${sha256(recipe).slice(0, 12)}`);
  const marker = join(folder, ".complete");
  return { folder, marker, ready: () => existsSync(marker) && existsSync(join(folder, needs)) };
}

/**
 * Returns a folder in the cache, and builds it on first use. The marker file is written last, so an interrupted build
 * starts again from scratch.
 */
export async function ensureInstalled({ title, prerequisite, build, ...identity }: Install): Promise<string> {
  const { folder, marker, ready } = cacheEntry(identity);
  if (ready()) return folder;

  const program = await prerequisite();
  const { lock } = await import("proper-lockfile");
  try {
    mkdirSync(cacheFolder(), { recursive: true });
  } catch (error) {
    throw new LakeError(`${(error as Error).message}. Set LAKE_CACHE_DIR to a folder that you can write to.`);
  }
  const progress = showProgress(title);
  const retries = { retries: 3600, factor: 1, minTimeout: 1000 };
  const unlock = await lock(folder, { realpath: false, retries, onCompromised: () => {} });
  try {
    if (!ready()) {
      rmSync(folder, { recursive: true, force: true });
      mkdirSync(folder);
      await build(folder, program);
      writeFileSync(marker, "");
    }
    progress.stop("done");
    return folder;
  } finally {
    progress.stop();
    await unlock().catch(() => {});
  }
}

function showProgress(title: string): { stop(outcome?: string): void } {
  const started = Date.now();
  const seconds = () => `${Math.round((Date.now() - started) / 1000)} s`;
  const isTerminal = process.stderr.isTTY;
  const show = (text: string) => process.stderr.write(isTerminal ? `\r\x1b[K${text}` : `${text}\n`);
  show(`Installing ${title}…`);
  let timer: NodeJS.Timeout | undefined = setInterval(
    () => show(`Installing ${title}… ${seconds()}`),
    isTerminal ? 1000 : 20_000,
  );
  return {
    stop(outcome) {
      if (!timer) return;
      clearInterval(timer);
      timer = undefined;
      if (outcome) show(`Installing ${title}: ${outcome} in ${seconds()}`);
      if (isTerminal) process.stderr.write("\n");
    },
  };
}

/** Runs an installer without showing its output. On failure, throws `advice` followed by the last lines of output. */
export async function runInstaller(command: string, args: string[], advice: string, env = process.env): Promise<void> {
  try {
    await promisify(execFile)(command, args, { env, cwd: cacheFolder(), maxBuffer: 1 << 26 });
  } catch (error) {
    const { stdout = "", stderr = "" } = error as { stdout?: string; stderr?: string };
    const lines = `${stdout}\n${stderr}`.split("\n").filter((line) => /\w/.test(line) && !/^\s+at /.test(line));
    throw new LakeError([advice, ...lines.slice(-4).map((line) => line.trim())].join("\n  "));
  }
}
