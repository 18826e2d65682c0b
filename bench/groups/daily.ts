import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { formatTable } from "../../lib/cli/table";
import { LakeError, reportFailure } from "../../lib/errors";
import { cacheFolder, sha256 } from "../../lib/toolchain/cache";
import { type DependencyGroup, median, runPythonBenchmark, withScratchFolder } from "../measure";

/** Each module of bench/contenders, with the environment that it runs in. */
const CONTENDERS: Record<string, DependencyGroup> = {
  ours: "local",
  with_dbt: "dbt",
  with_sqlmesh: "sqlmesh",
  with_koheesio: "koheesio",
  textbook: "local",
  overwrite: "local",
};

/** What the library sets for its own tables and commits, and others gain by. All have the CLI's settings too. */
const SHARED_SETTINGS = {
  "spark.databricks.delta.writeChecksumFile.enabled": "false",
  "spark.databricks.delta.merge.repartitionBeforeWrite.enabled": "false",
  "spark.databricks.delta.properties.defaults.enableDeletionVectors": "true",
};

/** The first is a new process's, and the last is warm. */
const LOADS_PER_PROCESS = 3;

type Load = Record<"seconds" | "bytes" | "objects", number>;

interface Measured {
  loads: Record<string, Load[]>;
  peak: number | null;
  digests: { all: string; kept: string } | null;
}

export async function generateSnapshots(rows: number, days: number): Promise<string> {
  const folder = join(cacheFolder(), "bench", `${rows}-${sha256(readFileSync("bench/snapshots.py")).slice(0, 8)}`);
  if (!existsSync(join(folder, `${days - 1}`, "_SUCCESS")))
    await runPythonBenchmark("local", "snapshots", [folder, rows, days]);
  return folder;
}

const loadDays = (names: string, folder: string, snapshots: string, first: number, days: number) =>
  runPythonBenchmark<Measured>(CONTENDERS[names] ?? "local", "daily_load", [names, snapshots, first, days], {
    ...SHARED_SETTINGS,
    "spark.sql.warehouse.dir": join(folder, names, "tables"),
  });

/** In each round, every contender has a new process for the next few days. */
export async function dailyLoad(rows: number, rounds: number, against: string[]): Promise<void> {
  const snapshots = await generateSnapshots(rows, 1 + rounds * LOADS_PER_PROCESS);
  const names = Object.keys(CONTENDERS).filter((name) => ["ours", ...against].some((part) => name.includes(part)));
  const results = new Map(names.map((name) => [name, [] as Measured[]]));
  await withScratchFolder(async (folder) => {
    for (let round = 0; round <= rounds; round++) {
      const [first, days] = round ? [1 + (round - 1) * LOADS_PER_PROCESS, LOADS_PER_PROCESS] : [0, 1];
      for (const [name, processes] of results) {
        try {
          const measured = await loadDays(name, folder, snapshots, first, days);
          processes.push(measured);
          const compared = name === "with_koheesio" ? "kept" : "all";
          if (measured.digests && measured.digests[compared] !== results.get("ours")?.at(-1)?.digests?.[compared])
            throw new LakeError(`${name}'s history differs from ours, so its time means nothing.`);
        } catch (error) {
          if (name === "ours") throw error;
          reportFailure(error);
          results.delete(name);
        }
      }
    }
  });
  const lines = [...results].map(([name, processes]) => {
    const [first, ...later] = processes.map(({ loads }) => loads[name] ?? []);
    const typical = (place: number, key: keyof Load) => median(later.map((loads) => loads.at(place)?.[key] ?? 0));
    return [
      name.replace("with_", ""),
      ...[first?.[0]?.seconds ?? 0, typical(0, "seconds"), typical(-1, "seconds")].map((it) => it.toFixed(1)),
      (typical(-1, "bytes") / 1e6).toFixed(2),
      `${typical(-1, "objects")}`,
      (Math.max(...processes.map(({ peak }) => peak ?? 0)) / 1e9).toFixed(1),
    ];
  });
  const header = ["", "first load, s", "new process, s", "warm, s", "MB written", "objects", "peak GB"];
  console.log(`\nDaily loads of ${rows.toLocaleString("en")} rows (median of ${rounds}; the histories are equal)`);
  console.log(formatTable(header, lines, header.map(Boolean)));
}

/** Ours and an overwrite, load by load in one JVM. */
export async function interleavedDailyLoad(rows: number, timed: number): Promise<void> {
  const days = 1 + LOADS_PER_PROCESS + timed;
  const snapshots = await generateSnapshots(rows, days);
  await withScratchFolder(async (folder) => {
    const { loads } = await loadDays("ours,overwrite", folder, snapshots, 0, days);
    const [ours = 0, overwrite = 0] = Object.values(loads).map((each) =>
      median(each.slice(-timed).map((it) => it.seconds)),
    );
    console.log(
      `\nA daily load of ${rows.toLocaleString("en")} rows, in turns: ${ours.toFixed(1)} s against an overwrite's ${overwrite.toFixed(1)} s (${(ours / overwrite).toFixed(2)} times).`,
    );
  });
}
