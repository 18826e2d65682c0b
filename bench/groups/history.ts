import { formatTable } from "../../lib/cli/table";
import { jobSpecJson, median, runPythonBenchmark } from "../measure";

export async function longHistory(): Promise<void> {
  const { short, long } = await runPythonBenchmark<Record<"short" | "long", number[]>>(
    "local",
    "long_history",
    [380_000],
  );
  console.log(
    `\nA daily load of 380,000 narrow rows: ${median(short).toFixed(1)} s without old versions, ${median(long).toFixed(1)} s with 3,800,000.`,
  );
}

export async function maintainedHistory(): Promise<void> {
  const times = await runPythonBenchmark<Record<string, Record<"load" | "look_up", number[]>>>("local", "maintained", [
    jobSpecJson("history"),
  ]);
  const lines = Object.entries(times).map(([loads, seconds]) => [
    loads,
    ...(["load", "look_up"] as const).flatMap((kind) =>
      [median(seconds[kind]), median(seconds[kind]) / median(times[5]?.[kind] ?? [])].map((value) => value.toFixed(2)),
    ),
  ]);
  const header = ["loads so far", "one load, s", "ratio", "one look-up, s", "ratio"];
  console.log(`\n${formatTable(header, lines, header.map(Boolean))}`);
}

export async function wideHistory(): Promise<void> {
  const times = await runPythonBenchmark<Record<100 | 1000, number[]>>("local", "wide_history", []);
  const narrow = median(times[100]);
  const wide = median(times[1000]);
  console.log(
    `\nA daily load of ten rows: ${narrow.toFixed(1)} s with 100 columns, ${wide.toFixed(1)} s with 1,000 (${(wide / narrow).toFixed(1)} times).`,
  );
}

export async function longLoadLog(): Promise<void> {
  type Measured = { seconds: number[]; bytes: number; files: number };
  const lines = Object.entries(await runPythonBenchmark<Record<string, Measured>>("local", "long_load_log", [])).map(
    ([loads, { seconds, bytes, files }]) => [
      loads,
      (median(seconds) * 1000).toFixed(1),
      `${files}`,
      `${Math.round(bytes / Number(loads))}`,
    ],
  );
  const header = ["loads", "time to open the load log, ms", "files", "bytes per load"];
  console.log(`\n${formatTable(header, lines, header.map(Boolean))}`);
}
