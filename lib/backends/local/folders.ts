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

/** A job creates its tables' folders as soon as it starts, to lock them, so a new table's folder may be empty. */
const isAbsentOrEmpty = (folder: string) => !existsSync(folder) || !readdirSync(folder).length;

/** Atomically writes the result of a job that crashed. The write may fail too, for example if the disk is full. */
export function writeCrashResult(file: string, result: object): void {
  const temporary = `${file}.tmp`;
  try {
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(temporary, JSON.stringify(result, null, 2));
    renameSync(temporary, file);
  } catch (error) {
    rmSync(temporary, { force: true });
    console.error(
      `${file} could not be written (${(error as NodeJS.ErrnoException).code}), so lake status will not show this run.`,
    );
  }
}

/**
 * Call this when a job starts. It returns a function that deletes what a killed job leaves behind: its staged rows, and
 * any table that it created but never committed.
 */
export function prepareCleanup(warehouse: string, specs: JobSpec[], runId: string): () => void {
  const tables = specs
    .flatMap((spec) => spec.tables)
    .flatMap(({ path, quarantine }) => (quarantine ? [path, quarantine.path] : [path]));
  const newTables = tables.map((path) => join(warehouse, path)).filter(isAbsentOrEmpty);
  return () => {
    const staging = specs.flatMap(({ source }) =>
      source ? [join(warehouse, source.raw_path, `run_id=${runId}`, "_staging")] : [],
    );
    for (const folder of [...staging, ...newTables.filter((table) => !hasCommit(table))]) {
      rmSync(folder, { recursive: true, force: true });
    }
  };
}

/** Makes a writable copy of a table. Delta never changes a data file, so data files are symlinked, not copied. */
export function cloneTable(from: string, to: string, copy = false): void {
  if (!existsSync(from)) return;
  mkdirSync(to, { recursive: true });
  for (const entry of readdirSync(from, { withFileTypes: true })) {
    const source = join(from, entry.name);
    const target = join(to, entry.name);
    if (entry.isDirectory()) cloneTable(source, target, copy || ["_delta_log", "_loads"].includes(entry.name));
    else if (copy) copyFileSync(source, target);
    else symlinkSync(source, target);
  }
}
