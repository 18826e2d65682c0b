import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { ColumnConfig } from "../../config/schema/column-schema";
import type { BronzeConfig } from "../../config/schema/dataset-schema";
import type { ArchiveSnapshotSpec } from "../../config/spec/job-types";
import { DEFAULT_NULL_VALUES, readingSpec } from "../../config/spec/reading-spec";
import { requestSpec } from "../../config/spec/source-spec";
import { LakeError } from "../../errors";
import { sparkToolchain } from "../../toolchain/spark";
import { execPython } from "./exec";

/** The result of profiling a source with shared/local/profile. */
export interface Profile {
  members: string[];
  tables: TableProfile[];
  notes: string[];
  /** For an archive, the latest date that could be read. */
  latest: string | null;
  /** For an archive, the error for each date that could not be read. */
  unreadable: Record<string, string>;
}

export interface TableProfile {
  files: string[];
  /** The reading settings that were detected for each file. */
  found: { format?: string; encoding?: string; delimiter?: string; [key: string]: unknown }[];
  rows: number;
  unparsable: number;
  unparsable_example: string | null;
  columns: ({ title: string; name: string; type: string; notes: string[] } & Partial<ColumnConfig>)[];
  /** This is null unless a key was specified and the table has the key's columns. */
  key: { columns: string[]; conflicting: number; example: (string | null)[] } | null;
  /** Whether an archive's newest snapshots have many keys in common. */
  key_recurs: boolean;
  suggested_key: string[];
}

/** Profiles a source by reading all of it. A JVM is started only for Avro files. */
export async function profileSource(
  config: BronzeConfig,
  key: string[],
  snapshots: Record<string, ArchiveSnapshotSpec> = {},
): Promise<Profile> {
  const toolchain = await sparkToolchain();
  const folder = mkdtempSync(join(tmpdir(), "lake-"));
  const request = join(folder, "request.json");
  const answer = join(folder, "answer.json");
  try {
    const reading = readingSpec(config);
    const rest = {
      reading,
      key,
      snapshots,
      usual_nulls: DEFAULT_NULL_VALUES,
      decimal_mark: config.decimal_mark ?? null,
    };
    writeFileSync(request, JSON.stringify({ url: config.source_url, ...requestSpec(config), ...rest }));
    await execPython(toolchain, ["-m", "local.profile", request, answer]);
    if (!existsSync(answer)) throw new LakeError("Reading the source was interrupted, and nothing was added.");
    const profile = JSON.parse(readFileSync(answer, "utf8"));
    if (!profile.error) return profile;
    const hint = /\bset "?[a-z_]+/i.test(profile.error) ? "\n  With lake add, write that as --set <key>=<value>." : "";
    throw new LakeError(profile.error + hint);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
