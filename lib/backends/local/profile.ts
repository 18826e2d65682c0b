import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { BronzeConfig, ColumnConfig } from "../../config/schema/dataset-schema";
import type { GivenSpec } from "../../config/spec/job-types";
import { readingSpec, USUAL_NULLS } from "../../config/spec/reading-spec";
import { requestSpec } from "../../config/spec/source-spec";
import { LakeError } from "../../errors";
import { sparkToolchain } from "../../toolchain/spark";
import { execPython } from "./exec";

/** What shared/local/profile finds in a source. */
export interface Profile {
  members: string[];
  tables: TableProfile[];
  notes: string[];
  /** Of an archive: its last date that could be read, and why some could not be. */
  latest: string | null;
  unreadable: Record<string, string>;
}

export interface TableProfile {
  files: string[];
  /** For each file. */
  found: { format?: string; encoding?: string; delimiter?: string; [key: string]: unknown }[];
  rows: number;
  unparsable: number;
  unparsable_example: string | null;
  columns: ({ title: string; name: string; type: string; notes: string[] } & Partial<ColumnConfig>)[];
  /** Null unless a key was given, and the table has its columns. */
  key: { columns: string[]; conflicting: number; example: (string | null)[] } | null;
  /** Whether an archive's newest snapshots have many keys in common. */
  key_recurs: boolean;
  suggested_key: string[];
}

/** Reads the whole source. A JVM starts only for Avro. */
export async function profileSource(
  config: BronzeConfig,
  key: string[],
  snapshots: Record<string, GivenSpec> = {},
): Promise<Profile> {
  const toolchain = await sparkToolchain();
  const folder = mkdtempSync(join(tmpdir(), "lake-"));
  const [request, answer] = [join(folder, "request.json"), join(folder, "answer.json")];
  try {
    const reading = readingSpec(config);
    const rest = { reading, key, snapshots, usual_nulls: USUAL_NULLS, decimal_mark: config.decimal_mark ?? null };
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
