import { cpSync, existsSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { formatTable } from "../../lib/cli/table";
import { LakeError } from "../../lib/errors";
import { pythonEnvironment, pythonIn } from "../../lib/toolchain/python";
import { createArchiveRepository, REAL_ARCHIVE } from "../../scripts/real-archive";
import { lake, timed, withScratchFolder } from "../measure";
import { generateSnapshots } from "./daily";

/** Prints each time, and its ratio to the first time. */
function printTimes(title: string, seconds: Record<string, number>): void {
  const [baseline = 1] = Object.values(seconds);
  const lines = Object.entries(seconds).map(([name, time]) => [name, time.toFixed(1), (time / baseline).toFixed(2)]);
  console.log(`\n${formatTable([title, "seconds", "ratio"], lines, [false, true, true])}`);
}

/** Times a backfill of the real archive against other tools. Each command runs in a new process. */
export const realArchive = () =>
  withScratchFolder(async (folder) => {
    if (!existsSync(REAL_ARCHIVE))
      return console.log(`\nSkipped the archive benchmark, because ${REAL_ARCHIVE} does not exist.`);
    const { files, tracked } = createArchiveRepository(folder);
    const python = pythonIn(await pythonEnvironment("archives"));
    const ours = (...args: string[]) =>
      lake(join(folder, "lake"), ["--project", "bench/archive", "--no-warm", ...args]);
    const backfill = await ours("backfill", "companies", "--git", tracked, "--skip-failed");
    const daily = await ours("run", "--source", `bronze/companies=${join(files, "constituents-2023-04-13.csv")}`);
    const convert = ["--import", "bench.archive_peers", "--convert", "bench.archive_peers.rows(content)"];
    const env = {
      ...process.env,
      PYTHONPATH: ".",
      RUNTIME__DLTHUB_TELEMETRY: "false",
      DLT_DATA_DIR: join(folder, "dlt"),
    };
    const gitHistoryArgs = [
      "file",
      join(folder, "history.db"),
      tracked,
      "--repo",
      dirname(tracked),
      "--id",
      "symbol",
      ...convert,
    ];
    printTimes("186 real files", {
      "One daily lake run": daily.seconds,
      "lake backfill --git": backfill.seconds,
      "git-history, into SQLite": (await timed(join(dirname(python), "git-history"), gitHistoryArgs, { env })).seconds,
      "dlt's scd2, into DuckDB": (
        await timed(python, ["-m", "bench.archive_peers", files, join(folder, "dlt.db")], { env })
      ).seconds,
    });
  });

const DAYS = 30;

/** Times a backfill against daily runs of the same snapshots. Both use the JVM that the daily runs have warmed. */
export const manySnapshots = (rows: number) =>
  withScratchFolder(async (folder) => {
    const snapshots = await generateSnapshots(rows, DAYS);
    const dates = Array.from({ length: DAYS }, (_, day) => `2026-01-${`${day + 1}`.padStart(2, "0")}`);
    for (const [day, date] of dates.entries()) {
      for (const name of readdirSync(join(snapshots, `${day}`)).filter((name) => name.endsWith(".parquet")))
        cpSync(join(snapshots, `${day}`, name), join(folder, "files", date, name));
    }
    const configs = {
      "bronze/items": { source_url: "files", file_table_mapping: { "*.parquet": "items" } },
      "gold/items": { source_datasets: ["bronze/items"], temporal_config: { business_key: "code" } },
    };
    for (const [id, config] of Object.entries(configs)) {
      mkdirSync(join(folder, "datasets", id), { recursive: true });
      writeFileSync(join(folder, "datasets", id, "config.json"), JSON.stringify({ dataset: "items", ...config }));
    }
    const ours = (name: string, ...args: string[]) =>
      lake(join(folder, name), ["--project", folder, "--warm", ...args]);
    const daily = (name: string, date: string) =>
      ours(name, "run", "--date", date, "--source", `bronze/items=${join(folder, "files", date)}`);
    await daily("untimed", "2026-01-01");
    let dailySeconds = 0;
    for (const date of dates) dailySeconds += (await daily("daily", date)).seconds;
    const { seconds } = await ours("backfill", "backfill", "items", "--files", join(folder, "files"));
    await lake(folder, ["stop"]);
    const sql =
      "SELECT count(*), to_hex(md5(to_utf8(array_join(array_agg(version_id || CAST(active_to AS varchar) ORDER BY version_id), '')))) FROM pp_dw_gold.items";
    if ((await ours("daily", "query", sql)).stdout !== (await ours("backfill", "query", sql)).stdout)
      throw new LakeError("The two histories differ, so their times cannot be compared.");
    printTimes(`${DAYS} snapshots of ${rows.toLocaleString("en")} rows`, {
      "Warm daily runs": dailySeconds,
      "lake backfill": seconds,
    });
  });
