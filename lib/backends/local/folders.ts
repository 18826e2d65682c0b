import {
  copyFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import type { JobSpec } from "../../config/spec/job-types";

const hasCommit = (table: string) =>
  existsSync(join(table, "_delta_log")) && readdirSync(join(table, "_delta_log")).some((name) => /^\d+\./.test(name));

/** A job makes its tables' folders at once, to lock them. */
const isAbsentOrEmpty = (folder: string) => !existsSync(folder) || !readdirSync(folder).length;

/** Writes the result of a job that could not, whole or not at all. The cause may be a full disk. */
export function keepResult(file: string, result: object): void {
  const draft = `${file}.tmp`;
  try {
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(draft, JSON.stringify(result, null, 2));
    renameSync(draft, file);
  } catch (error) {
    rmSync(draft, { force: true });
    console.error(
      `${file} could not be written (${(error as NodeJS.ErrnoException).code}), so lake status lacks this run.`,
    );
  }
}

/**
 * Call this as a job begins. The function that it returns removes what the job would leave if it were killed: its
 * staged rows, and any table that it began but never committed.
 */
export function sweeper(warehouse: string, spec: JobSpec, runId: string): () => void {
  const tables = spec.tables.flatMap(({ path, quarantine }) => (quarantine ? [path, quarantine.path] : [path]));
  const fresh = tables.map((path) => join(warehouse, path)).filter(isAbsentOrEmpty);
  return () => {
    const staging = spec.source ? [join(warehouse, spec.source.raw_path, `run_id=${runId}`, "_staging")] : [];
    for (const folder of [...staging, ...fresh.filter((table) => !hasCommit(table))]) {
      rmSync(folder, { recursive: true, force: true });
    }
  };
}

/** A copy of a table that can be written freely. Delta never changes a data file, so those are linked, not copied. */
export function shadowTable(from: string, to: string, copy = false): void {
  if (!existsSync(from)) return;
  mkdirSync(to, { recursive: true });
  for (const entry of readdirSync(from, { withFileTypes: true })) {
    const [source, target] = [join(from, entry.name), join(to, entry.name)];
    if (entry.isDirectory()) shadowTable(source, target, copy || ["_delta_log", "_loads"].includes(entry.name));
    else if (copy) copyFileSync(source, target);
    else symlinkSync(source, target);
  }
}
