import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { formatTable } from "../../lib/cli/table";
import { sparkToolchain } from "../../lib/toolchain/spark";
import { setUpBroker } from "../../scripts/kafka";
import { jobSpecJson, lake, median, runPythonBenchmark, withScratchFolder } from "../measure";

type FileResult = Record<"ours" | "bare", number[]> & Record<"rows" | "files" | "megabytes", number>;

/** Times a load of files to bronze. `format` is Spark's name for the file format. */
export const fileLoad = (format: string) => async () => {
  const { rows, files, megabytes, ...times } = await runPythonBenchmark<FileResult>("local", "file_load", [
    jobSpecJson("items"),
    format,
  ]);
  const ours = median(times.ours);
  const bare = median(times.bare);
  console.log(`
${rows.toLocaleString("en")} rows of ${format} to bronze, ${megabytes} MB in ${files} file${files > 1 ? "s" : ""} (median of ${times.ours.length}; the tables are equal): ${ours.toFixed(1)} s. Plain Spark: ${bare.toFixed(1)} s. Ratio: ${(ours / bare).toFixed(2)}.`);
};

export async function databaseLoad(): Promise<void> {
  const times = await runPythonBenchmark<Record<"ours" | "one" | "bare", number[]>>("local", "database_load", [
    jobSpecJson("table"),
  ]);
  const line = (name: string, seconds: number[]) => [
    name,
    median(seconds).toFixed(1),
    (median(seconds) / median(times.bare)).toFixed(2),
  ];
  const lines = [
    line("Plain Spark, on one connection", times.bare),
    line("medallion-lake", times.ours),
    line("medallion-lake, on one connection", times.one),
  ];
  console.log(`\n${formatTable(["1,000,000 rows of PostgreSQL", "seconds", "ratio"], lines, [false, true, true])}`);
}

export async function driverLoad(): Promise<void> {
  const loads = await runPythonBenchmark<Record<string, number>[]>("local", "driver_load", [jobSpecJson("items")]);
  const lines = Object.keys(loads[0] ?? {}).map((name) => [name, ...loads.map((load) => `${load[name]?.toFixed(1)}`)]);
  console.log(`\n${formatTable(["Measured on the driver", "small input", "large input"], lines, [false, true, true])}`);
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
  await setUpBroker(await sparkToolchain());
  const { loads, bytes, queries } = await runPythonBenchmark<KafkaResult>("local", "kafka_stream", [
    jobSpecJson("events"),
  ]);
  const line = (label: string, ours: number, other: number, ratio: number) => [
    label,
    ...[ours, other, ratio].map((value) => value.toPrecision(3)),
  ];
  const lines = [
    ...Object.entries(loads).map(([size, times]) => {
      const ours = median(times.ours);
      const bare = median(times.bare);
      return line(`Seconds in batches of ${size}, compared with the plain stream`, ours, bare, bare / ours);
    }),
    line("Storage in MB, compared with JSON", bytes[0] / 1e6, bytes[1] / 1e6, bytes[0] / bytes[1]),
    ...Object.entries(queries).map(([engine, times]) => {
      const table = median(times.ours);
      const files = median(times.files);
      return line(`Seconds for the query in ${engine}, compared with JSON`, table, files, files / table);
    }),
  ];
  console.log(
    `\n${formatTable(["1,000,000 messages", "medallion-lake", "baseline", "ratio"], lines, [false, true, true, true])}`,
  );
}

/** Loads a made-up, full-size RxNorm release through to gold, with a mock of RxClass on loopback. */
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
      const rows = datasets.map((dataset) => [
        dataset.id,
        dataset.rows.toLocaleString("en"),
        dataset.seconds.toFixed(0),
      ]);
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

/** Returns the resident memory of a process and all of its descendants. */
function residentBytes(root: number): number {
  const lines = execFileSync("ps", ["-eo", "pid=,ppid=,rss="], { encoding: "utf8" }).trim().split("\n");
  const processes = lines.map((line) => line.trim().split(/\s+/).map(Number));
  function kilobytes(id: number): number {
    let sum = 0;
    for (const [pid = 0, parent, size = 0] of processes) {
      if (pid === id) sum += size;
      else if (parent === id) sum += kilobytes(pid);
    }
    return sum;
  }
  return kilobytes(root) * 1024;
}
