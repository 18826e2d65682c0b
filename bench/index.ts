// Implements `npm run bench`. docs/benchmarks.md describes the method. Compare times only within one run.
import { availableParallelism, cpus } from "node:os";
import { parseArgs } from "node:util";
import { UsageError } from "../lib/errors";
import { manySnapshots, realArchive } from "./groups/backfill";
import { newRows } from "./groups/batches";
import { twentyCases } from "./groups/cases";
import { dailyLoad, interleavedDailyLoad } from "./groups/daily";
import { everydayRun, warmMemory } from "./groups/everyday";
import { longHistory, longLoadLog, maintainedHistory, wideHistory } from "./groups/history";
import { unchangedFile } from "./groups/reuse";
import { sampleSpeed } from "./groups/sample";
import { databaseLoad, driverLoad, fileLoad, kafkaLoad, rxnormLoad, xmlLoad } from "./groups/sources";
import { wholeDatabase } from "./groups/whole-database";

export async function bench(args: string[]): Promise<void> {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      rows: { type: "string", default: "380000,3800000" },
      loads: { type: "string", default: "3" },
      against: { type: "string", default: "dbt,sqlmesh,koheesio,textbook,overwrite" },
    },
  });
  const benchmarks: Record<string, () => Promise<void>> = {
    everyday: () => everydayRun(Number(values.loads)),
    reuse: () => unchangedFile(Number(values.loads)),
    warm: warmMemory,
    sample: sampleSpeed,
    cases: () => twentyCases(Number(values.loads)),
    async daily() {
      for (const rows of values.rows.split(","))
        await dailyLoad(Number(rows), Number(values.loads), values.against.split(","));
    },
    async turns() {
      for (const rows of values.rows.split(",")) await interleavedDailyLoad(Number(rows), Number(values.loads));
    },
    archive: realArchive,
    backfill: () => manySnapshots(Number(values.rows.split(",")[0])),
    wide: wideHistory,
    record: longLoadLog,
    long: longHistory,
    maintained: maintainedHistory,
    csv: fileLoad("csv"),
    json: fileLoad("json"),
    parquet: fileLoad("parquet"),
    driver: driverLoad,
    xml: xmlLoad,
    kafka: kafkaLoad,
    database: databaseLoad,
    tables: () => wholeDatabase(Number(values.loads)),
    changes: newRows("changed", 380_000, 3_800_000),
    incremental: newRows("gained", 200_000, 4_000_000),
    rxnorm: rxnormLoad,
  };
  const unknown = positionals.find((name) => !benchmarks[name]);
  if (unknown)
    throw new UsageError(`"${unknown}" is not a benchmark. Choose from: ${Object.keys(benchmarks).join(", ")}.`);
  console.log(`${availableParallelism()} cores, ${cpus()[0]?.model}`);
  for (const name of positionals.length ? positionals : Object.keys(benchmarks)) await benchmarks[name]?.();
}
