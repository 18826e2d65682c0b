import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { formatTable } from "../../lib/cli/table";
import { LakeError, reportFailure } from "../../lib/errors";
import { cacheFolder, sha256 } from "../../lib/toolchain/cache";
import { type DependencyGroup, median, runPythonBenchmark, withScratchFolder } from "../measure";

/** Maps each module of bench/contenders to the Python environment that it runs in. */
const CONTENDERS: Record<string, DependencyGroup> = {
  ours: "local",
  with_dbt: "dbt",
  with_sqlmesh: "sqlmesh",
  with_koheesio: "koheesio",
  textbook: "local",
  overwrite: "local",
};

/**
 * The library applies these settings to its own tables and commits. The other tools benefit from them too, so every
 * contender gets them, in addition to the CLI's settings.
 */
const SHARED_SETTINGS = {
  "spark.databricks.delta.writeChecksumFile.enabled": "false",
  "spark.databricks.delta.merge.repartitionBeforeWrite.enabled": "false",
  "spark.databricks.delta.properties.defaults.enableDeletionVectors": "true",
};

/** The first load is the "new process" time, and the last is the "warm" time. */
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

/** Times daily loads. In each round, every contender starts a new process and loads the next few days. */
export async function dailyLoad(rows: number, rounds: number, against: string[]): Promise<void> {
  const snapshots = await generateSnapshots(rows, 1 + rounds * LOADS_PER_PROCESS);
  const names = Object.keys(CONTENDERS).filter((name) => ["ours", ...against].some((part) => name.includes(part)));
  const results = new Map(names.map((name) => [name, [] as Measured[]]));
  await withScratchFolder(async (folder) => {
    for (let round = 0; round <= rounds; round++) {
      const first = round === 0 ? 0 : 1 + (round - 1) * LOADS_PER_PROCESS;
      const days = round === 0 ? 1 : LOADS_PER_PROCESS;
      for (const [name, processes] of results) {
        try {
          const measured = await loadDays(name, folder, snapshots, first, days);
          processes.push(measured);
          const compared = name === "with_koheesio" ? "kept" : "all";
          if (measured.digests && measured.digests[compared] !== results.get("ours")?.at(-1)?.digests?.[compared])
            throw new LakeError(`${name}'s history differs from medallion-lake's, so the times cannot be compared.`);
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
    const typical = (index: number, key: keyof Load) => median(later.map((loads) => loads.at(index)?.[key] ?? 0));
    return [
      name === "ours" ? "medallion-lake" : name.replace("with_", ""),
      ...[first?.[0]?.seconds ?? 0, typical(0, "seconds"), typical(-1, "seconds")].map((seconds) => seconds.toFixed(1)),
      (typical(-1, "bytes") / 1e6).toFixed(2),
      `${typical(-1, "objects")}`,
      (Math.max(...processes.map(({ peak }) => peak ?? 0)) / 1e9).toFixed(1),
    ];
  });
  const header = ["", "first load, s", "new process, s", "warm, s", "MB written", "objects", "peak GB"];
  console.log(`\nDaily loads of ${rows.toLocaleString("en")} rows (median of ${rounds}; the histories are equal)`);
  console.log(formatTable(header, lines, header.map(Boolean)));
}

/** Times medallion-lake and an overwrite, interleaved load by load in one JVM. */
export async function interleavedDailyLoad(rows: number, timed: number): Promise<void> {
  const days = 1 + LOADS_PER_PROCESS + timed;
  const snapshots = await generateSnapshots(rows, days);
  await withScratchFolder(async (folder) => {
    const { loads } = await loadDays("ours,overwrite", folder, snapshots, 0, days);
    const [ours = 0, overwrite = 0] = Object.values(loads).map((contenderLoads) =>
      median(contenderLoads.slice(-timed).map((load) => load.seconds)),
    );
    console.log(
      `\nA daily load of ${rows.toLocaleString("en")} rows, interleaved: ${ours.toFixed(1)} s. An overwrite: ${overwrite.toFixed(1)} s. Ratio: ${(ours / overwrite).toFixed(2)}.`,
    );
  });
}
