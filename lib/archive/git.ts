import { spawnSync } from "node:child_process";
import { closeSync, existsSync, mkdirSync, openSync, statSync } from "node:fs";
import { basename, dirname, join, relative, resolve } from "node:path";
import { formatMoment } from "../dates";
import { LakeError, UsageError } from "../errors";
import type { Archive } from "./snapshots";

/**
 * Lists a file's git history as an archive, with the last commit of each day, or of each second if `byTime` is set. It
 * follows first parents and renames. The versions of the file are written to `scratch`.
 */
export function gitArchive(
  path: string,
  scratch: string,
  isWanted: (date: string) => boolean,
  byTime: boolean,
): Archive {
  const file = resolve(path);
  let folder = dirname(file);
  // The file and its folder may have been deleted since they were committed.
  while (!existsSync(folder)) folder = dirname(folder);
  const git = (args: string[], output: number | "pipe" = "pipe") => {
    const result = spawnSync("git", ["--literal-pathspecs", ...args], {
      cwd: folder,
      stdio: ["ignore", output, "pipe"],
      encoding: "utf8",
      maxBuffer: 2 ** 30,
    });
    if (result.error) throw new LakeError("git could not be started. Install it, or give the files with --files.");
    if (result.status) throw new UsageError(`git cannot read the history of ${file}: ${result.stderr.trim()}`);
    return result.stdout;
  };
  const options = "--first-parent -m --follow --raw --no-abbrev --no-show-signature -z --format=%x01%ct".split(" ");
  const commits = git(["log", ...options, "--", relative(folder, file)])
    .split("\x01")
    .slice(1);
  if (!commits.length) throw new UsageError(`No commit has ${file}. Give a file that git tracks.`);

  const snapshots: Archive["snapshots"] = {};
  const seen = new Set<string>();
  for (const commit of commits) {
    // The fields are the time, ":<modes> <old blob> <new blob> <status>", and one path (two for a rename).
    const [time = "", change = "", ...paths] = commit.split("\0").filter(Boolean);
    const [, mode = "", , blob = "", status = ""] = change.trim().split(" ");
    if (paths.length > (/^[RC]/.test(status) ? 2 : 1) || statSync(file, { throwIfNoEntry: false })?.isDirectory())
      throw new UsageError(`${file} is a folder. Give --git one file.`);
    const date = formatMoment(Number(time) * 1000).slice(0, byTime ? undefined : 10);
    if (!seen.has(date) && mode.startsWith("100") && isWanted(date)) {
      const name = basename(paths.at(-1) ?? file);
      mkdirSync(join(scratch, date), { recursive: true });
      const output = openSync(join(scratch, date, name), "w");
      git(["cat-file", "blob", blob], output);
      closeSync(output);
      snapshots[date] = { url: null, files: { [name]: join(scratch, date, name) } };
    }
    // If the file was created as a copy, earlier commits belong to another file.
    if (status.startsWith("C")) break;
    seen.add(date);
  }
  const isShallow = git(["rev-parse", "--is-shallow-repository"]).trim() === "true";
  return {
    snapshots,
    notes: isShallow ? ["The clone is shallow. To get the full history, run: git fetch --unshallow"] : [],
  };
}
