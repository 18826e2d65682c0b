import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { formatTable } from "../../lib/cli/table";
import { LakeError, reportFailure } from "../../lib/errors";
import { cacheFolder, sha256 } from "../../lib/toolchain/cache";
import { type Group, median, runPart, specOf } from "./measure";

/** Each module of bench/contenders, with the environment that it runs in. */
const CONTENDERS: Record<string, Group> = {
  ours: "local",
  with_dbt: "dbt",
  with_sqlmesh: "sqlmesh",
  with_koheesio: "koheesio",
  textbook: "local",
  overwrite: "local",
};

/** The first load and one warm-up. */
const UNTIMED = 2;

interface Measured {
  loads: { seconds: number; bytes: number; objects: number }[];
  peak: number | null;
  digests: { all: string; kept: string } | null;
}

export async function dailyLoad(rows: number, timed: number, names: string[]): Promise<void> {
  const days = UNTIMED + timed;
  const snapshots = join(cacheFolder(), "bench", `${rows}-${sha256(readFileSync("bench/snapshots.py")).slice(0, 8)}`);
  if (!existsSync(join(snapshots, `${days - 1}`, "_SUCCESS")))
    await runPart("local", "snapshots", [snapshots, rows, days]);

  const typical = ({ loads }: Measured, key: keyof Measured["loads"][0]) =>
    median(loads.slice(UNTIMED).map((load) => load[key]));
  const peers = Object.keys(CONTENDERS).filter((name) => name !== "ours" && names.some((part) => name.includes(part)));
  const results: [string, Measured][] = [];
  // Ours runs first and last, and its slower run counts, so that a machine which slows down does not flatter it.
  for (const name of ["ours", ...peers, "ours"]) {
    const measured = await runPart<Measured>(CONTENDERS[name] ?? "local", "daily_load", [name, snapshots, days]).catch(
      (error) => (results.length ? reportFailure(error) : Promise.reject(error)),
    );
    if (!measured) continue;
    const compared = name === "with_koheesio" ? "kept" : "all";
    if (results[0] && measured.digests && measured.digests[compared] !== results[0][1].digests?.[compared])
      reportFailure(new LakeError(`${name}'s history differs from ours, so its time means nothing.`));
    else results.push([name, measured]);
  }
  const ours = Math.max(
    ...results.flatMap(([name, measured]) => (name === "ours" ? [typical(measured, "seconds")] : [])),
  );
  const lines = results.map(([name, measured]) => [
    name.replace("with_", ""),
    typical(measured, "seconds").toFixed(1),
    (typical(measured, "seconds") / ours).toFixed(2),
    (typical(measured, "bytes") / 1e6).toFixed(3),
    `${typical(measured, "objects")}`,
    measured.peak ? (measured.peak / 1e9).toFixed(1) : "",
  ]);
  const header = ["", "seconds", "times ours", "MB written", "objects", "peak GB"];
  console.log(`\nA daily load of ${rows.toLocaleString("en")} rows (median of ${timed}; the histories are equal)`);
  console.log(formatTable(header, lines, header.map(Boolean)));
}

export async function longHistory(): Promise<void> {
  const { short, long } = await runPart<Record<"short" | "long", number[]>>("local", "long_history", [380_000]);
  console.log(
    `\nA daily load of 380,000 narrow rows: ${median(short).toFixed(1)} s without old versions, ${median(long).toFixed(1)} s with 3,800,000.`,
  );
}

export async function maintainedHistory(): Promise<void> {
  const times = await runPart<Record<string, Record<"load" | "look_up", number[]>>>("local", "maintained", [
    specOf("history"),
  ]);
  const lines = Object.entries(times).map(([loads, each]) => [
    loads,
    ...(["load", "look_up"] as const).flatMap((kind) =>
      [median(each[kind]), median(each[kind]) / median(times[5]?.[kind] ?? [])].map((it) => it.toFixed(2)),
    ),
  ]);
  const header = ["daily loads", "seconds of a load", "ratio", "seconds of a look-up", "ratio"];
  console.log(`\n${formatTable(header, lines, header.map(Boolean))}`);
}
