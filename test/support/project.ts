import { execFileSync, spawn } from "node:child_process";
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { setTimeout } from "node:timers/promises";

export const CHECKOUT = join(__dirname, "..", "..");
export const CLI = join(CHECKOUT, "dist", "lake.js");

const folders: string[] = [];
afterAll(() => {
  for (const folder of folders) rmSync(folder, { recursive: true, force: true });
});

export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), "lake-test-"));
  folders.push(folder);
  return folder;
}

/** Copies the files that a clone would have, including uncommitted changes. */
export function copyCheckout(folder) {
  const files = execFileSync("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"], {
    cwd: CHECKOUT,
    encoding: "utf8",
  });
  for (const file of files.split("\0").filter((file) => file && existsSync(join(CHECKOUT, file))))
    cpSync(join(CHECKOUT, file), join(folder, file));
  return folder;
}

/**
 * Writes a project, and returns its folder. A key such as "bronze/prices" maps a dataset to its config. Any other key
 * maps a file's path to its content.
 */
export function writeProject(files, folder = temporaryFolder()) {
  for (const [key, content] of Object.entries({ "config.json": {}, ...files })) {
    const [, name] = /^(?:bronze|silver|gold)\/([^/]+)$/.exec(key) ?? [];
    const path = join(folder, /^(bronze|silver|gold)\//.test(key) ? "datasets" : "", key, name ? "config.json" : "");
    const isText = typeof content === "string" || Buffer.isBuffer(content);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, isText ? content : JSON.stringify(name ? { dataset: name, ...content } : content));
  }
  return folder;
}

export const bronze = (config = {}) => ({ source_url: "https://example.org/data.csv", ...config });

export const silver = (name, sources, config = {}, sql = "SELECT 1 AS one") => ({
  [`silver/${name}`]: { source_datasets: sources, ...config },
  [`silver/${name}/transform.sql`]: sql,
});

/** Returns the files that a docs page shows. Each is a code block whose first line is a comment with the path. */
export function filesIn(page) {
  const blocks = readFileSync(join(CHECKOUT, page), "utf8").matchAll(
    /```\w+\n(?:\/\/|--|#) (?:datasets\/)?(\S+\.\w+)\n(.*?)```/gs,
  );
  return Object.fromEntries([...blocks].map(([, path, text]) => [path, text]));
}

/** Starts a program. `done` resolves to its exit code and output. */
export function start(command, args, options = {}) {
  const child = spawn(command, args, { ...options, env: { ...process.env, ...options.env } });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) child[name].on("data", (text) => (output[name] += text));
  child.on("error", (error) => (output.stderr += error.message));
  const done = new Promise((resolve) =>
    child.on("close", (code, signal) => resolve({ code: code ?? signal, ...output })),
  );
  return { child, output, done };
}

export const startLake = (project, args, env = {}) => start(process.execPath, [CLI, ...args], { cwd: project, env });

export const lake = (project, args, env = {}) => startLake(project, args, env).done;

export function succeeded(result) {
  if (result.code !== 0)
    throw new Error(`Exit ${result.code}\n${result.stdout.slice(-3000)}\n${result.stderr.slice(-3000)}`);
  return result.stdout;
}

export async function query(project, sql, args = [], env = {}) {
  return JSON.parse(succeeded(await lake(project, ["query", sql, "--format", "json", ...args], env)));
}

export async function until(condition, seconds = 180) {
  for (const deadline = Date.now() + seconds * 1000; Date.now() < deadline; await setTimeout(20)) {
    const value = await condition();
    if (value) return value;
  }
  throw new Error(`Still not true after ${seconds} s: ${condition}`);
}
