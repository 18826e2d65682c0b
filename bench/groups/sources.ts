import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { formatTable } from "../../lib/cli/table";
import { sparkToolchain } from "../../lib/toolchain/spark";
import { withBroker } from "../../scripts/kafka";
import { jobSpecJson, lake, median, runPythonBenchmark, withScratchFolder } from "../measure";

type FileResult = Record<"ours" | "bare", number[]> & Record<"rows" | "files" | "megabytes", number>;

/** `format` is Spark's name for it. */
export const fileLoad = (format: string) => async () => {
  const { rows, files, megabytes, ...times } = await runPythonBenchmark<FileResult>("local", "file_load", [
    jobSpecJson("items"),
    format,
  ]);
  const [ours, bare] = [median(times.ours), median(times.bare)];
  console.log(`
${rows.toLocaleString("en")} rows of ${format} to bronze, ${megabytes} MB in ${files} file${files > 1 ? "s" : ""} (median of ${times.ours.length}; the tables are equal): ${ours.toFixed(1)} s. Bare Spark: ${bare.toFixed(1)} s. Ratio: ${(ours / bare).toFixed(2)}.`);
};

export async function databaseLoad(): Promise<void> {
  const times = await runPythonBenchmark<Record<"ours" | "one" | "bare", number[]>>("local", "database_load", [
    jobSpecJson("table"),
  ]);
  const line = (name: string, own: number[]) => [
    name,
    median(own).toFixed(1),
    (median(own) / median(times.bare)).toFixed(2),
  ];
  const lines = [line("bare Spark", times.bare), line("ours", times.ours), line("ours, on one connection", times.one)];
  console.log(`\n${formatTable(["1,000,000 rows of PostgreSQL", "seconds", "ratio"], lines, [false, true, true])}`);
}

export async function driverLoad(): Promise<void> {
  const loads = await runPythonBenchmark<Record<string, number>[]>("local", "driver_load", [jobSpecJson("items")]);
  const lines = Object.keys(loads[0] ?? {}).map((name) => [name, ...loads.map((each) => `${each[name]?.toFixed(1)}`)]);
  console.log(`\n${formatTable(["JSON lines on two executors", "once", "ten times"], lines, [false, true, true])}`);
}

export async function xmlLoad(): Promise<void> {
  type Load = Record<"megabytes" | "rows" | "seconds" | "peak", number>;
  for (const { megabytes, rows, seconds, peak } of await runPythonBenchmark<Load[]>("local", "xml_load", [
    jobSpecJson("records"),
  ]))
    console.log(`${megabytes} MB of XML, ${rows} rows: ${seconds} s. Python's peak memory: ${peak.toFixed(0)} MB.`);
}

interface KafkaResult {
  loads: Record<string, Record<"ours" | "bare", number[]>>;
  bytes: [table: number, files: number];
  queries: Record<string, Record<"ours" | "files", number[]>>;
}

export async function kafkaLoad(): Promise<void> {
  await withBroker(await sparkToolchain());
  const { loads, bytes, queries } = await runPythonBenchmark<KafkaResult>("local", "kafka_stream", [
    jobSpecJson("events"),
  ]);
  const line = (what: string, ours: number, other: number, ratio: number) => [
    what,
    ...[ours, other, ratio].map((it) => it.toPrecision(3)),
  ];
  const lines = [
    ...Object.entries(loads).map(([size, times]) => {
      const [ours, bare] = [median(times.ours), median(times.bare)];
      return line(`Seconds in batches of ${size}, against a bare stream`, ours, bare, bare / ours);
    }),
    line("MB, against JSON files", bytes[0] / 1e6, bytes[1] / 1e6, bytes[0] / bytes[1]),
    ...Object.entries(queries).map(([engine, times]) => {
      const [table, files] = [median(times.ours), median(times.files)];
      return line(`Seconds of a query in ${engine}, against JSON files`, table, files, files / table);
    }),
  ];
  console.log(`\n${formatTable(["1,000,000 messages", "ours", "other", "ratio"], lines, [false, true, true, true])}`);
}

/** A made-up release of the full size, with RxClass played on loopback, through to gold. */
export const rxnormLoad = () =>
  withScratchFolder(async (folder) => {
    const release = join(folder, "RxNorm_full_01052026.zip");
    const bytes = await runPythonBenchmark<number>("local", "rxnorm_release", [release]);
    const server = createServer(({ url = "" }, reply) => reply.end(mockRxClassResponse(url.split("=")[1] ?? "")));
    await once(server.listen(0, "127.0.0.1"), "listening");
    const sources = [`rxnorm=${release}`, `rxclass=http://127.0.0.1:${(server.address() as AddressInfo).port}`];
    let peak = 0;
    let watch: NodeJS.Timeout | undefined;
    try {
      const args = ["run", "rxnorm", "--json", ...sources.flatMap((source) => ["--source", source])];
      const { seconds, stdout } = await lake(join(folder, "lake"), args, (pid) => {
        watch = setInterval(() => (peak = Math.max(peak, residentBytes(pid))), 1000);
      });
      const datasets: { id: string; rows: number; seconds: number }[] = JSON.parse(stdout).datasets;
      const rows = datasets.map((each) => [each.id, each.rows.toLocaleString("en"), each.seconds.toFixed(0)]);
      console.log(
        `\n${(bytes / 1e9).toFixed(2)} GB of RRF: ${seconds.toFixed(0)} s, peak ${(peak / 1e9).toFixed(1)} GB`,
      );
      console.log(formatTable(["", "rows", "seconds"], rows, [false, true, true]));
    } finally {
      clearInterval(watch);
      server.close();
    }
  });

function mockRxClassResponse(rxcui: string): string {
  const rxclassDrugInfo = Array.from({ length: 25 }, (_, index) => {
    const classId = `C${(Number(rxcui) * 31 + index * 97) % 5000}`;
    const rxclassMinConceptItem = { classId, className: `Class ${classId}`, classType: "EPC" };
    return { minConcept: { rxcui, name: "made up", tty: "IN" }, rxclassMinConceptItem, rela: "", relaSource: "ATC" };
  });
  return JSON.stringify({ rxclassDrugInfoList: { rxclassDrugInfo } });
}

/** Of a process and all below it. */
function residentBytes(root: number): number {
  const lines = execFileSync("ps", ["-eo", "pid=,ppid=,rss="], { encoding: "utf8" }).trim().split("\n");
  const processes = lines.map((line) => line.trim().split(/\s+/).map(Number));
  const total = (id: number): number =>
    processes.reduce(
      (sum, [pid = 0, parent, size = 0]) => sum + (pid === id ? size : parent === id ? total(pid) : 0),
      0,
    );
  return total(root) * 1024;
}
