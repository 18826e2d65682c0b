import { execFileSync } from "node:child_process";
import { symlinkSync } from "node:fs";
import { join, resolve } from "node:path";
import { formatTable } from "../../lib/cli/table";
import { archiveClasses } from "../../lib/toolchain/class-archive";
import { jdbcDriverJars } from "../../lib/toolchain/jars";
import { pythonEnvironment, pythonIn } from "../../lib/toolchain/python";
import { sparkToolchain } from "../../lib/toolchain/spark";
import { median, runPythonBenchmark, withScratchFolder } from "../measure";

/** The last release in which each table of a database needed datasets of its own. */
const RELEASE = "71ea101";

const CONTENDERS = {
  ours: "Two many-table datasets",
  released: `80 datasets, on ${RELEASE}`,
  one: "One changed table alone",
  dlt: "dlt's sql_database with scd2, into DuckDB",
};

/** Times a day of 40 tables of 10,000 rows, of which four have changed. */
export const wholeDatabase = (rounds: number) =>
  withScratchFolder(async (folder) => {
    await archiveClasses(await sparkToolchain(undefined, [jdbcDriverJars("jdbc:postgresql:")]));
    const dltPython = pythonIn(await pythonEnvironment("archives"));
    const programs = [process.execPath, resolve("dist/lake.js"), buildRelease(folder), dltPython];
    const times = await runPythonBenchmark<Record<string, number[]>>("local", "whole_database", [...programs, rounds]);
    const dailySeconds = (name: string) => median(times[name]?.slice(1) ?? []);
    const lines = Object.entries(CONTENDERS).map(([name, title]) => [
      title,
      `${times[name]?.[0]?.toFixed(1)}`,
      dailySeconds(name).toFixed(1),
      (dailySeconds("ours") / dailySeconds(name)).toFixed(2),
    ]);
    const header = ["40 tables, in seconds", "first load", `a day, median of ${rounds}`, "ours against it"];
    console.log(`\n${formatTable(header, lines, [false, true, true, true])}`);
  });

/** Builds the released CLI from git, and returns its path. */
function buildRelease(folder: string): string {
  execFileSync("tar", ["-x", "-C", folder], {
    input: execFileSync("git", ["archive", RELEASE], { maxBuffer: 1 << 30 }),
  });
  symlinkSync(resolve("node_modules"), join(folder, "node_modules"));
  const options = ["--bundle", "--platform=node", "--main-fields=module,main", "--log-level=error", "--outdir=dist"];
  const external = ["@aws-sdk/*", "@observablehq/plot", "linkedom"].map((name) => `--external:${name}`);
  execFileSync("node_modules/.bin/esbuild", ["bin/lake.ts", ...options, ...external], { cwd: folder });
  return join(folder, "dist", "lake.js");
}
