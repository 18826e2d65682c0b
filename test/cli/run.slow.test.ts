// Tests `lake run` and `lake exec` as real processes.
import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { holdLock } from "../support/locks";
import {
  bronze,
  CHECKOUT,
  CLI,
  lake,
  query,
  silver,
  start,
  startLake,
  succeeded,
  temporaryFolder,
  until,
  writeProject,
} from "../support/project";

jest.setTimeout(400_000);
holdLock("spark");

const history = { source_datasets: ["items"], temporal_config: { business_key: "code" } };

/** Returns the running processes whose command line contains the text. */
const processesWith = (text) =>
  execFileSync("ps", ["-A", "-ww", "-o", "stat=,args="], { encoding: "utf8" })
    .split("\n")
    .filter((line) => line.includes(text) && !line.startsWith("Z"));

const contents = (folder) =>
  readdirSync(folder, { recursive: true })
    .sort()
    .map((name) => [name, statSync(join(folder, name)).mtimeMs]);

test("a failure or a missing input skips only the downstream datasets, and a dry run then changes nothing", async () => {
  const project = writeProject(
    {
      "bronze/items": { source_url: "items.csv" },
      "bronze/items/items.csv": "code,price\n1,a\n2,a\n",
      "bronze/unloaded": bronze(),
      ...silver("broken", ["items"], {}, "SELECT code,\n  prize FROM items"),
      ...silver("behind", ["broken"]),
      ...silver("waiting", ["items", "unloaded"]),
      "gold/history": history,
      "gold/total": { source_datasets: ["history"] },
      "gold/total/transform.py":
        'def transform(tables):\n    print("noise")\n    return tables["history"].groupBy().count()',
      "second.csv": "code,price\n2,b\n3,a\n",
    },
    join(temporaryFolder(), "my pröject's $HOME"),
  );
  const { code, stdout, stderr } = await lake(project, ["run", "items", "--date", "2026-01-01", "--json"]);
  const run = JSON.parse(stdout);
  expect([code, run.status, run.run_date]).toEqual([1, "failed", "2026-01-01"]);
  expect(run.datasets).toMatchObject([
    { id: "bronze/items", status: "succeeded", rows: 2 },
    { id: "silver/broken", status: "failed" },
    { id: "silver/behind", status: "skipped", reason: "It reads silver/broken, which failed." },
    { id: "silver/waiting", status: "skipped", reason: expect.stringContaining("bronze/unloaded was never loaded") },
    { id: "gold/history", status: "succeeded", rows: 2, new: 2, changed: 0, expired: 0, unchanged: 0 },
    { id: "gold/total", status: "succeeded", rows: 1 },
  ]);
  expect(stderr).toContain("silver/broken: datasets/silver/broken/transform.sql:2: ");
  expect(stderr.match(/starting Spark/g)).toHaveLength(1);
  expect(stderr.split("\n").filter((line) => !/^(bronze\/|silver\/|gold\/|Log: | {2}2 \| |$)/.test(line))).toEqual([]);
  expect(readFileSync(join(project, ".lake/logs", `${run.run_id}.log`), "utf8")).toContain("noise");

  const renaming = { ...history, temporal_config: { business_key: "code", renamed_columns: { price: "fee" } } };
  writeProject({ "silver/broken/transform.sql": "SELECT code FROM items", "gold/history": renaming }, project);
  const before = contents(join(project, ".lake"));
  const dry = succeeded(await lake(project, ["run", "items", "--source", "items=second.csv", "--dry-run"]));
  expect(dry).toContain(
    "New: 1 | Changed: 1 | Expired: 1 | Total: 2\n    would rewrite the table: renamed price to fee\n    new code=3\n    changed code=2: fee a -> b\n    expired code=1\n✔ gold/total",
  );
  expect(contents(join(project, ".lake"))).toEqual(before);
});

test("Ctrl-C in the middle of a write leaves no process, lock or table, and a waiting run continues", async () => {
  const stall =
    'import time\nfrom pyspark.sql.functions import udf\n\ndef transform(tables):\n    return tables["items"].select(udf(lambda code: time.sleep(600))("code").alias("x"))';
  const project = writeProject({
    "bronze/items": { source_url: "items.csv" },
    "bronze/items/items.csv": "code\n1\n",
    "silver/slow": { source_datasets: ["items"] },
    "silver/slow/transform.py": stall,
    "bronze/other": { source_url: "../items/items.csv" },
  });
  const TMPDIR = temporaryFolder();
  const first = startLake(project, ["run", "items"], { TMPDIR });
  await until(() => existsSync(join(project, ".lake/silver/slow/_loads/pending.json")));
  const second = startLake(project, ["run", "other"]);
  await until(() => second.output.stderr.includes("waiting for another run"));
  expect(processesWith(TMPDIR)).toHaveLength(1);

  first.child.kill("SIGINT");
  expect(await first.done).toMatchObject({
    code: 130,
    stderr: expect.stringMatching(/Interrupted\. Each table is as its last finished load left it\.\n$/),
  });
  expect([processesWith(TMPDIR), readdirSync(TMPDIR), existsSync(join(project, ".lake/silver/slow"))]).toEqual([
    [],
    [],
    false,
  ]);
  expect(succeeded(await second.done)).toContain("1 row");
  expect(await query(project, "SELECT code FROM pp_dw_bronze.items")).toEqual([{ code: "1" }]);
  expect(processesWith("pyspark.daemon").filter((line) => line.includes("python-local"))).toEqual([]);
});

test("the JVM exits when the CLI is killed with SIGKILL", async () => {
  const TMPDIR = temporaryFolder();
  const run = startLake(CHECKOUT, ["run", "--sample", "--warehouse", temporaryFolder()], { TMPDIR });
  await until(() => run.output.stderr.includes("checking"));
  expect(processesWith(TMPDIR)).toHaveLength(1);
  run.child.kill("SIGKILL");
  await until(() => processesWith(TMPDIR).length === 0, 20);
});

test("on a terminal the task list is live, Spark stays warm, and stdout holds only the result", async () => {
  const project = writeProject({ "bronze/items": { source_url: "items.csv" }, "bronze/items/items.csv": "code\n1\n" });
  const terminal = "import pty, sys; pty.spawn(sys.argv[1:])";
  const shell = ["sh", "-c", 'stty cols 100 rows 30; exec "$0" "$1" run --json > result.json', process.execPath, CLI];
  const screen = succeeded(
    await start("python3", ["-c", terminal, ...shell], { cwd: project, env: { TERM: "xterm", CI: "" } }).done,
  );
  expect(screen).toContain("bronze/items  starting Spark");
  expect(screen).toContain("\x1b[2K");
  expect(succeeded(await lake(project, ["stop"]))).toContain("Spark is stopped");
  expect(JSON.parse(readFileSync(join(project, "result.json"), "utf8")).status).toBe("succeeded");
});

test("lake exec runs the docs' example, passes arguments and the exit code on, and leaves no files", async () => {
  const folder = temporaryFolder();
  const example = await lake(folder, ["exec", join(CHECKOUT, "examples/history.py"), "prices"]);
  const shown = /```text\n(New: .*?)```/s.exec(readFileSync(join(CHECKOUT, "docs/history.md"), "utf8"))[1];
  expect(example).toEqual({ code: 0, stdout: shown, stderr: "" });
  expect(readdirSync(folder)).toEqual(["prices"]);

  const script = writeProject({ "args.py": "import sys\nprint(sys.argv[1:])\nsys.exit(7)" });
  expect(await lake(script, ["exec", "args.py", "--project", "a b", "--help"])).toMatchObject({
    code: 7,
    stdout: "['--project', 'a b', '--help']\n",
  });
});

test("--follow loads each new file in one JVM, releases the warehouse lock between rounds, and stops on Ctrl-C", async () => {
  const project = writeProject({
    "bronze/orders": { incoming_files: { path: "landing/", format: "json" } },
    "bronze/orders/landing/a.json": [{ amount: 1 }],
    "gold/total": { source_datasets: ["orders"] },
    "gold/total/transform.sql": "SELECT sum(amount) AS amount FROM orders",
  });
  const run = startLake(project, ["run", "--follow", "--interval", "2", "--json"]);
  const rounds = () =>
    run.output.stdout
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line).datasets.map(({ rows }) => rows));
  await until(() => rounds().length === 1);
  writeProject({ "bronze/orders/landing/b.json": [{ amount: 2 }, { amount: 3 }] }, project);
  await until(() => rounds().length === 2);
  expect(succeeded(await lake(project, ["check"]))).toBe("✔ bronze/orders  consistent\n✔ gold/total     consistent\n");
  run.child.kill("SIGINT");
  const { code, stderr } = await run.done;
  expect([code, rounds(), stderr.match(/starting Spark/g).length]).toEqual([
    130,
    [
      [1, 1],
      [2, 1],
    ],
    1,
  ]);
  expect(await query(project, "SELECT amount FROM pp_dw_gold.total")).toEqual([{ amount: 6 }]);
});

test("a JVM that dies leaves a failed result for status", async () => {
  const project = writeProject({
    "bronze/a": { source_url: "https://example.org/a.csv" },
    "bronze/a/fetch.py": "import os\n\ndef fetch(context):\n    os._exit(9)",
  });
  expect(await lake(project, ["run"])).toMatchObject({ code: 1, stderr: expect.stringContaining("Spark stopped") });
  expect(await lake(project, ["status"])).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("Its last run failed. Spark stopped"),
  });
});

test("[release] after a job has lost its JVM, the next dataset gets a new one", async () => {
  const project = writeProject({
    "bronze/a": { source_url: "https://example.org/a.csv" },
    "bronze/a/fetch.py":
      "from pyspark import SparkContext\n\ndef fetch(context):\n    SparkContext._jvm.java.lang.Runtime.getRuntime().halt(9)",
    "bronze/b": { source_url: "b.csv" },
    "bronze/b/b.csv": "k\n1",
  });
  const { datasets } = JSON.parse((await lake(project, ["run", "--json"])).stdout);
  expect(datasets).toMatchObject([{ reason: expect.stringContaining("Spark stopped") }, { status: "succeeded" }]);
});

test("[release] npm run example goes from a topic to a gold aggregate", async () => {
  const shown = succeeded(await start("npm", ["run", "example", "--", temporaryFolder()], { cwd: CHECKOUT }).done);
  expect(shown).toMatch(
    /bronze\/user-events +10,001 rows, 1 quarantined of 10,002 read, 1 with cells in _rescued_data/,
  );
  expect(shown).toContain("bronze/user-events: Its lag is 25 messages.");
  expect(shown).toMatch(
    /2026-03-01 +US +\d+ +\d+\.\d\d\n.*SPRING +NULL +\{"amount":"free"\}.*is not JSON.*502 Bad Gateway/s,
  );
});

test("[release] npm run example:database prints what the guide shows, and reuses tables from one JVM to the next", async () => {
  const command = ["run", "example:database", "--", temporaryFolder()];
  const shown = succeeded(await start("npm", command, { cwd: CHECKOUT, env: { LAKE_WARM: "0" } }).done);
  const [, sales] = /```text\n(.*?)```/s.exec(readFileSync(join(CHECKOUT, "docs/how-to/database.md"), "utf8"));
  expect(shown).toContain(sales);
  // Five tables do not change on the second day, and five on the third.
  expect(shown.match(/bronze\/shop.*reused/g)).toHaveLength(10);
});
