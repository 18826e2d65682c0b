// The tests and the benchmark use a real archive, which lists the S&P 500's members on 186 dates
// (datasets/s-and-p-500-companies, PDDL).
import { execFileSync } from "node:child_process";
import { copyFileSync, mkdirSync, readdirSync } from "node:fs";
import { join } from "node:path";

export const REAL_ARCHIVE = join(__dirname, "../../shared/data/sp500/constituents.tar.xz");

/**
 * Unpacks the archive into the folder, and commits each file to a new git repository on the file's date.
 * Returns the folder of unpacked files and the path of the tracked file.
 */
export function createArchiveRepository(folder: string): { files: string; tracked: string } {
  const files = join(folder, "constituents");
  const tracked = join(folder, "repository", "constituents.csv");
  mkdirSync(join(folder, "repository"), { recursive: true });
  execFileSync("tar", ["-xf", REAL_ARCHIVE, "-C", folder]);
  for (const name of readdirSync(files).sort()) {
    copyFileSync(join(files, name), tracked);
    commitAll(join(folder, "repository"), `${name.slice(-14, -4)}T12:00:00Z`);
  }
  return { files, tracked };
}

export function commitAll(cwd: string, time: string): void {
  const author = { NAME: "lake", EMAIL: "lake@example.org", DATE: time };
  const identity = Object.entries(author).flatMap(([key, value]) =>
    ["AUTHOR", "COMMITTER"].map((role) => [`GIT_${role}_${key}`, value]),
  );
  const env = { ...process.env, ...Object.fromEntries(identity), GIT_CONFIG_GLOBAL: "/dev/null" };
  for (const args of ["-c init.defaultBranch=main init -q", "add -A", "commit -q --allow-empty -m snapshot"])
    execFileSync("git", args.split(" "), { cwd, env });
}
