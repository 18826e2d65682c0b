import { join } from "node:path";
import { hasFewRows } from "../../lib/backends/local/few-rows";
import { planRuns } from "../../lib/cli/run-plan";
import { loadProject } from "../../lib/config/read/load-project";
import { bronze, silver, writeProject } from "../support/project";

const LARGE = "x".repeat(3e6);
const onDisk = { "bronze/a": { source_url: "a.csv" }, "bronze/a/a.csv": "k\n1" };
const names = Array.from({ length: 20 }, (_, number) => `t${number}`);
const tables = Object.fromEntries(names.map((name) => [name, name]));
const manyTables = {
  "bronze/a": { database: { url: "jdbc:postgresql://db.example.org/a", tables } },
  ...Object.fromEntries(names.map((name) => [`.lake/bronze/a/${name}/part`, "x"])),
};

test.each([
  ["a small file", onDisk, true],
  ["a large file", { ...onDisk, "bronze/a/a.csv": LARGE }, false],
  ["a first download", { "bronze/a": bronze() }, false],
  [
    "a download that was small",
    { "bronze/a": bronze(), ".lake/bronze/a/part": "x", ".lake/bronze/a/_delta_log/0": LARGE },
    true,
  ],
  ["a download that was large", { "bronze/a": bronze(), ".lake/bronze/a/part": LARGE }, false],
  ["a transform that never ran", { ...onDisk, ...silver("b", ["a"]) }, false],
  ["a transform whose last result was small", { ...onDisk, ...silver("b", ["a"]), ".lake/silver/b/part": "x" }, true],
  ["many tables that are small on average", { ...manyTables, ".lake/bronze/a/t0/part": LARGE }, true],
  ["many tables of which one is large", { ...manyTables, ".lake/bronze/a/t0/part": LARGE.repeat(7) }, false],
  ["a stream", { "bronze/a": { incoming_files: { path: "in" } } }, false],
])("%s: the settings for few rows are used only if the input is known to be small", (_, files, expected) => {
  const folder = writeProject(files);
  const [plan] = planRuns(loadProject(folder), [], {});
  expect(hasFewRows(plan, join(folder, ".lake"))).toBe(expected);
});
