import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { listArchive } from "../../lib/archive/archive";
import { planRuns } from "../../lib/cli/run-plan";
import { loadProject } from "../../lib/config/read/load-project";
import { jobSpec } from "../../lib/config/spec/job-spec";
import { bronze, silver, temporaryFolder, writeProject } from "../support/project";

const kafka = { bootstrap_servers: "127.0.0.1:9092", topic: "a" };
const database = { url: "jdbc:postgresql://127.0.0.1/shop", table: "items" };
const feed = { kafka, change_format: "debezium" };
const history = (source, more = {}) => ({
  source_datasets: [source],
  temporal_config: { business_key: "id", ...more },
});
const column = (more) => ({ column_schema: { a: { v: { target_name: "v", ...more } } } });
const SQL = { "gold/b/transform.sql": "SELECT 1" };

function specsOf(files) {
  const project = loadProject(writeProject(files));
  return Object.fromEntries(project.datasets.map((each) => [each.id, jobSpec(project, each)]));
}

test.each([
  [{ database: { ...database, query: "SELECT 1" } }, "needs exactly one of table, tables and query"],
  [{ database: { ...database, url: "postgresql://host/shop" } }, "must be a JDBC URL"],
  [{ database, source_url: "a.csv" }, "source_url: is for another kind of source"],
  [{ database, ...column({ type: "date", format: "yyyyMMdd" }) }, "format: applies only to files"],
  [bronze({ change_format: "dms" }), "change_format: is for a dataset with kafka or incoming_files"],
  [{ kafka, change_format: "dms" }, "is for the files that DMS writes"],
  [{ ...feed, key_columns: ["id"] }, "key_columns: is not for a change feed"],
  [{ ...feed, ...column({ type: "decimal" }) }, "precision: is missing"],
  [{ ...feed, ...column({ type: "timestamp", format: "yyyy" }) }, "Write epoch_millis or"],
  [{ incoming_files: { path: "in" }, continuous: true }, "continuous: is for a dataset with kafka"],
  [{ kafka: { ...kafka, job_type: "glueetl" }, continuous: true }, 'needs kafka.job_type "gluestreaming"'],
  [bronze({ data_size_category: "xsmall" }), "Glue allows only for Kafka jobs of the type gluestreaming"],
  [{ kafka: { ...kafka, job_type: "glueetl" }, data_size_category: "xsmall" }, "has G.025X workers"],
])("%j is rejected", (config, message) => {
  expect(() => specsOf({ "bronze/a": config })).toThrow(message);
});

test.each(["jdbc:mysql://h/db?password=hunter2", "jdbc:mysql://me:hunter2@h/db", "jdbc:oracle:thin:me/hunter2@h"])(
  "the password in %s is rejected and not shown",
  (url) => {
    const load = () => specsOf({ "bronze/a": { database: { ...database, url } } });
    expect(load).toThrow("contains a password");
    expect(load).not.toThrow("hunter2");
  },
);

test.each([
  [bronze(), { incremental: true }, "needs a stream among source_datasets"],
  [{ kafka, key_columns: ["id"] }, { incremental: true }, "because its key_columns replace rows"],
  [feed, { incremental: true, key_columns: ["id"] }, "would keep a change feed's deleted keys"],
  [{ kafka }, { incremental: true, source_datasets: ["a", "other"] }, "has two streams"],
  [{ kafka }, { incremental: true, temporal_config: { business_key: "id" } }, "is for a table without history"],
  [
    { kafka },
    { incremental: true, expectations: [{ name: "u", unique: "id", on_violation: "fail" }] },
    "only one batch at a time",
  ],
])("on %j, %j is rejected", (source, config, message) => {
  const files = {
    "bronze/a": source,
    "bronze/other": { kafka },
    "gold/b": { source_datasets: ["a"], ...config },
    ...SQL,
  };
  expect(() => specsOf(files)).toThrow(message);
});

test("a history reads a feed as changes, directly or through incremental silver, and other silver as a snapshot", () => {
  const specs = specsOf({
    "bronze/a": feed,
    ...silver("all", ["a"]),
    ...silver("new", ["a"], { incremental: true }),
    ...Object.fromEntries(["a", "all", "new"].map((name) => [`gold/of-${name}`, history(name)])),
  });
  expect(
    ["a", "all", "new"].map((name) => specs[`gold/of-${name}`]).map((it) => [it.reads, it.write.changes?.feed]),
  ).toEqual([
    ["batches", "debezium"],
    ["tables", undefined],
    ["batches", "debezium"],
  ]);
});

describe("timestamp grain", () => {
  const files = {
    "bronze/a": { database },
    "bronze/alone": bronze(),
    "gold/times": history("a", { grain: "timestamp" }),
    "gold/days": history("a"),
  };
  const plan = (names, options) =>
    planRuns(loadProject(writeProject(files)), names, options, new Date("2026-03-02T12:00Z"));

  test("applies to upstream datasets, and to no others", () => {
    const grains = Object.entries(specsOf(files)).filter(([, { grain }]) => grain === "timestamp");
    expect(grains.map(([id]) => id)).toEqual(["bronze/a", "gold/times"]);
  });

  test("lets --date be a time that has passed", () => {
    expect(plan(["times"], { date: "2026-03-01 10:00+02:00" })[0].date).toBe("2026-03-01T08:00:00.000Z");
    expect(() => plan(["times"], { date: "2026-03-02T12:01" })).toThrow("is in the future");
    expect(() => plan(["alone"], { date: "2026-03-01T10:00" })).toThrow('no history in this run has "grain"');
    expect(() => plan(["a"], { date: "2026-03-02T08:00" })).toThrow("holds current data");
    expect(plan(["a"], { date: "2026-03-01", force: true })).toHaveLength(1);
  });

  test("reads the times in an archive's file names and URLs", async () => {
    const folder = temporaryFolder();
    for (const name of ["a-2026-01-01.csv", "a-2026-01-01T09-30-05.csv", "a-20260102_1800.csv", "a-202601031200.csv"])
      writeFileSync(join(folder, name), "");
    const dates = async (options) => Object.keys((await listArchive({ byTime: true, ...options }, "")).snapshots);
    const times = ["2026-01-01", "2026-01-01T09:30:05.000Z", "2026-01-02T18:00:00.000Z", "2026-01-03T12:00:00.000Z"];
    expect(await dates({ files: [folder] })).toEqual(times);
    expect(await dates({ files: [folder], from: "2026-01-01T00:00:00.001Z", to: "2026-01-02" })).toEqual(
      times.slice(1, 3),
    );
    expect(await dates({ files: [folder], byTime: false })).toEqual(["2026-01-01", "2026-01-02", "2026-01-03"]);
    const url = "https://example.org/{date:yyyyMMdd-HH}.csv";
    expect(
      (await listArchive({ url, from: "2026-01-01", to: "2026-01-01", every: "12h", byTime: true }, "")).snapshots,
    ).toEqual({
      "2026-01-01": { url: "https://example.org/20260101-00.csv", files: {} },
      "2026-01-01T12:00:00.000Z": { url: "https://example.org/20260101-12.csv", files: {} },
    });
  });
});

test("finds the grain of 200 datasets that each read the two before, which have too many paths to walk", () => {
  const name = (number) => `d${number}`;
  const chain = Array.from({ length: 197 }, (_, index) => silver(name(index + 2), [name(index), name(index + 1)]));
  const project = loadProject(
    writeProject(
      Object.assign({ "bronze/d0": bronze(), "bronze/d1": bronze(), "gold/end": history("d198") }, ...chain),
    ),
  );
  expect(new Set(project.datasets.map((dataset) => jobSpec(project, dataset).grain))).toEqual(new Set(["day"]));
});
