import { existsSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { planRuns } from "../../lib/cli/run-plan";
import { loadProject } from "../../lib/config/read/load-project";
import { bronze, CHECKOUT, lake, silver, start, succeeded, temporaryFolder, writeProject } from "../support/project";

const project = writeProject({
  "bronze/web": bronze(),
  "bronze/web/sample/2026-01-05/a.csv": "",
  "bronze/web/sample/2026-02-02/a.csv": "",
  "bronze/bare": bronze(),
  "bronze/disk": { source_url: "disk.csv" },
  ...silver("web", ["web"]),
  "gold/history": { source_datasets: ["silver/web"], temporal_config: { business_key: "one" } },
  "file.csv": "",
});

test.each([
  [["run", "histroy"], 'Did you mean "history"?'],
  [["run", "--date", "2026-02-30"], "is not a date"],
  [["run", "--date", "2999-01-01"], "is in the future"],
  [["run", "--date", "2026-01-01"], "--source web=<path or URL>"],
  [["run", "--source", "file.csv"], "<dataset>=<path or URL>"],
  [["run", "--source", "web=nothing.csv"], "nothing.csv does not exist"],
  [["run", "--source", "gold/history=file.csv"], "is for bronze datasets"],
  [["run", "disk", "--source", "web=file.csv"], "not in this run"],
  [["run", "--dry-run", "--env", "dev"], "only on a warehouse on this disk"],
  [["run", "--sample", "--env", "dev"], "made-up rows"],
  [["run", "--env", "dev", "--warehouse", "x"], "not both"],
  [["run", "--warehouse", "s3://pp-dw-123456789012"], "only Glue may write"],
  [["run", "--warehouse", "gs://bucket"], "neither a folder nor"],
  [["run", "--smaple"], "Did you mean --sample?"],
  [["query", "SELECT 1", "--format", "xml"], "table, csv, json"],
  [["status", "histroy"], 'Did you mean "history"?'],
  [["history", "disk", "--key", "1"], "keeps no history, so it has no key"],
  [["history", "history", "--key", "1", "--key", "2"], "The key of gold/history is one"],
  [["history", "disk", "--limit", "0"], "a whole number above 0"],
  [["diff", "disk"], "keeps no history"],
  [["diff", "history", "--from", "yesterday"], "YYYY-MM-DD"],
  [["restore", "history"], "Choose the state to restore"],
  [["restore", "history", "--undo", "--version", "1"], "cannot be used with"],
  [["restore", "history", "--undo", "0"], "is not a number of loads"],
  [["restore", "--undo", "2"], "Name the dataset"],
  [["restore", "--undo", "histroy"], 'Did you mean "history"?'],
  [["import", "disk", "file.csv", "--from", "dbt"], "keeps no history"],
  [["import", "history", "nothing.csv", "--from", "dbt"], "does not exist"],
  [["import", "history", "file.csv", "--from", "dbt", "--column", "x"], "<default name>=<actual name>"],
  [["add", "postgresql://me:secret@127.0.0.1/a", "--table", "a", "--name", "a"], "Put it in PGPASSWORD"],
  [["add", "postgresql://me@127.0.0.1/a", "--name", "a"], "Say which table"],
  [["add", "file.csv", "--name", "a", "--name=b"], "--name is given more than once"],
  [["add", "postgresql://127.0.0.1:9/a", "--name", "a", "--schema", "s", "--key", "id"], "--key applies to one table"],
  [["add", "file.csv", "--name", "a", "--schema", "s"], "--schema applies only to a database"],
  [["add", "--name", "a", "--update"], "--update needs a dataset with database.tables"],
  [["add", "sqlserver://127.0.0.1:9", "--name", "a", "--schema", "s"], "Only PostgreSQL, MySQL and MariaDB"],
  [["add", "file.csv", "--name", "a", "--set", "sheet=1", "--set", "sheet=2"], '--set gives "sheet" more than one'],
  [["--env", "dev", "status", "--env", "prod"], "--env is given more than once"],
  [["restore", "history", "--undo", "--undo", "2"], "--undo is given more than once"],
  [["history", "history", "--key", "one=1", "--key", "one=2"], '--key gives "one" more than one value'],
  [["import", "history", "file.csv", "--from", "dbt", "--column", "a=b", "--column", "A=c"], '--column gives "a" more'],
  [["run", "--date", "2999-01-01", "--date", "2999-01-01"], "is in the future"],
  [["query", "SELECT 1", "--out", "a.xls"], "ends in .parquet, .csv or .xlsx"],
  [["restore", "history", "--version", "-1"], "Give a whole number"],
  [["restore", "history", "--timestamp", "2026-02-30 10:00"], "YYYY-MM-DD HH:MM:SS"],
  [["restore", "history", "--timestamp", "2999-01-01"], "in the future"],
  [["maintain", "histroy"], 'Did you mean "history"?'],
  [["run", "--follow"], "needs a dataset with kafka or incoming_files"],
  [["run", "--follow", "--sample"], "cannot be used with"],
  [["init", "."], "and lake init never overwrites files"],
  [["init", "new", "--template", "drug"], "starter, drugs"],
  [["exec", "nothing.py"], "does not exist"],
  [["list", "--env", "test"], "is not an environment"],
  [["validate", "--project", "/"], "has no config.json"],
  [["lsit"], "Did you mean list?"],
])("lake %j exits 2 before anything is installed or started", async (args, message) => {
  const cache = temporaryFolder();
  const result = await lake(project, args, { LAKE_CACHE_DIR: cache });
  expect(result).toEqual({ code: 2, stdout: "", stderr: expect.stringContaining(message) });
  expect(result.stderr).not.toMatch(/^\s+at /m);
  expect([readdirSync(cache), existsSync(join(project, ".lake"))]).toEqual([[], false]);
});

test("every command is in a group, has --json unless it prints a script's output, and ends its help with an example", async () => {
  const help = succeeded(await lake(project, ["--help"]));
  expect(help.match(/^[A-Z][\w ]+:$/gm)).toEqual([
    "Options:",
    "Set up:",
    "Load:",
    "Read:",
    "Operate:",
    "Local tools:",
    "Example:",
  ]);
  const commands = help.match(/(?<=^ {2})(?!lake|help)[a-z]+/gm);
  expect(commands).toHaveLength(22);
  for (const command of commands) {
    const commandHelp = succeeded(await lake(project, [command, "--help"]));
    expect(commandHelp).toMatch(
      new RegExp(`^Usage: lake ${command}.*--project.*Examples?:(\\n  [^\\n]*lake ${command}[^\\n]*)+\\n$`, "s"),
    );
    expect([command, commandHelp.includes("--json")]).toEqual([command, !["exec", "completion"].includes(command)]);
  }
}, 60_000);

test("validate, init and add print JSON", async () => {
  const json = async (folder, ...args) => JSON.parse((await lake(folder, [...args, "--json"])).stdout);
  const folder = temporaryFolder();
  writeFileSync(join(folder, "a.csv"), "k,v\n1,a\n");
  expect(await json(project, "init", "--project", folder)).toMatchObject({
    folder,
    files: expect.arrayContaining(["datasets/gold/prices/config.json"]),
  });
  const { files } = await json(folder, "add", "a.csv", "--name", "a", "--key", "k");
  expect(files["datasets/gold/a/config.json"].temporal_config).toEqual({ business_key: "k", max_days_ahead: 1 });
  expect(await json(folder, "validate")).toMatchObject({
    status: "valid",
    datasets: expect.arrayContaining(["gold/a"]),
  });
  expect((await json(writeProject({ "bronze/a": bronze({ flex: 1 }) }), "validate")).problems).toMatchObject([
    { file: "datasets/bronze/a/config.json", key: ["flex"] },
  ]);
}, 120_000);

test("bash completes commands, options, their values and datasets", async () => {
  const bin = temporaryFolder();
  symlinkSync(join(CHECKOUT, "dist/lake.js"), join(bin, "lake"));
  const completed = async (...words) => {
    const script =
      'eval "$(lake completion bash)"; COMP_WORDS=(lake "$@"); COMP_CWORD=$#; _lake; echo $(printf "%s " "$' +
      '{COMPREPLY[@]}")';
    const env = { PATH: `${bin}:${process.env.PATH}` };
    return succeeded(await start("bash", ["-c", script, "bash", ...words], { cwd: project, env }).done).trim();
  };
  expect(await completed("re")).toBe("rebuild report restore");
  expect(await completed("run", "--dr")).toBe("--dry-run");
  expect(await completed("--project", project, "run", "disk", "gold/")).toBe("gold/history");
  expect(await completed("backfill", "")).toBe("bare bronze/bare disk bronze/disk web bronze/web");
  expect(await completed("import", "history", "--from", "d")).toBe("dbt dlt");
  expect(await completed("import", "history", "")).toBe("");
}, 60_000);

test("a name that exists in several layers runs all of those layers", () => {
  const [{ named, datasets }] = planRuns(loadProject(project), ["web"], {});
  expect([named, datasets].map((list) => list.map(({ id }) => id))).toEqual([
    ["bronze/web"],
    ["bronze/web", "silver/web", "gold/history"],
  ]);
});

test("global options work on either side of the command", async () => {
  const before = succeeded(await lake("/", ["--project", CHECKOUT, "list"], { COLUMNS: "" }));
  expect(succeeded(await lake("/", ["list", "--project", CHECKOUT], { COLUMNS: "" }))).toBe(before);
  expect(before).toMatch(/gold\/fda-all-ndcs +silver\/fda-all-ndc +pp_dw_gold.fda_all_ndcs \(history\)/);
  expect(succeeded(await lake(CHECKOUT, ["list", "--env", "dev"], { COLUMNS: "" }))).toContain(
    "pp_dw_dev_gold.fda_all_ndcs",
  );
});

test("a run covers the named datasets and their downstream datasets, on today's date in UTC", () => {
  const [plan] = planRuns(loadProject(project), ["silver/web"], {}, new Date("2026-03-01T23:59:59-05:00"));
  expect([plan.date, plan.datasets.map(({ id }) => id)]).toEqual(["2026-03-02", ["silver/web", "gold/history"]]);
});

test("--sample replays the samples' dates, and never leaves a download in the plan", () => {
  const sources = (options) =>
    planRuns(loadProject(project), [], { sample: true, ...options }).map(({ date, sources }) => [
      date,
      ...[...sources.values()].map(({ url }) => url?.split("/").at(-1) ?? null),
    ]);
  expect(sources({})).toEqual([
    ["2026-01-05", null, "disk.csv", "2026-01-05"],
    ["2026-02-02", null, "disk.csv", "2026-02-02"],
  ]);
  expect(sources({ date: "2026-02-01" })).toEqual([["2026-02-01", null, "disk.csv", "2026-01-05"]]);
});

test("a dataset is skipped on the dates for which it has no sample", () => {
  const plans = planRuns(loadProject(CHECKOUT), [], { sample: true });
  expect(plans.map(({ datasets }) => datasets.length)).toEqual([13, 4, 13]);
});
