import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type Command, Option } from "commander";
import { type ArchiveOptions, listArchive } from "../../archive/archive";
import type { Archive } from "../../archive/snapshots";
import { parseDateOption } from "../operate/options";
import { escapeControls } from "../table";

/** Adds the options that `ArchiveOptions` describes. */
export function withArchiveOptions(command: Command): Command {
  return command
    .addOption(
      new Option(
        "--git <file>",
        "read this file's git history: the last commit of each day, or every commit at timestamp grain",
      ).conflicts(["files", "url"]),
    )
    .option("--files <location...>", "read a folder, glob or s3:// prefix whose file or folder names contain dates")
    .addOption(
      new Option(
        "--url <template>",
        "download from a URL that contains a placeholder such as {date:yyyy-MM-dd}",
      ).conflicts("files"),
    )
    .option("--from <YYYY-MM-DD>", "the first date", parseDateOption)
    .option("--to <YYYY-MM-DD>", "the last date (default: today)", parseDateOption)
    .option(
      "--every <step>",
      "with --url, the interval between snapshots: day, week, month, quarter, year, or a length such as 14d or 6h (default: day)",
    )
    .option("--date-format <format>", "with --files, the format of the dates in the names, such as dd-MM-yyyy");
}

/** Lists the archive. Files from git go into a temporary folder that is deleted on exit, even after Ctrl-C. */
export async function openArchive(options: ArchiveOptions): Promise<Archive> {
  const scratch = mkdtempSync(join(tmpdir(), "lake-"));
  process.on("exit", () => rmSync(scratch, { recursive: true, force: true }));
  const archive = await listArchive(options, scratch);
  for (const note of archive.notes) console.error(escapeControls(note));
  return archive;
}
