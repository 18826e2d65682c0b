// Tests the JVM that stays running between commands. test_warm_daemon.py tests its exit after the idle time.
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { cacheFolder } from "../../lib/toolchain/cache";
import { holdLock } from "../support/locks";
import { lake, query, startLake, succeeded, until, writeProject } from "../support/project";

jest.setTimeout(400_000);
holdLock("spark");
afterEach(() => lake(writeProject({}), ["stop"]));

const STAYS = "Spark stays for 15 minutes";

async function warmProcessId(project) {
  const { findings } = JSON.parse((await lake(project, ["doctor", "--json"])).stdout);
  return Number(/process (\d+)/.exec(findings.find(({ subject }) => subject === "warm")?.text)?.[1]) || undefined;
}

const isAlive = (pid) =>
  execFileSync("ps", ["-A", "-o", "pid=,stat="], { encoding: "utf8" }).match(new RegExp(`^ *${pid} +[^Z ]`, "m")) !==
  null;

test("a command that reuses the warm JVM sees no state from the previous command", async () => {
  const transform = (version) => `import numbers_of_mine, os, sys
from pyspark.sql import functions as F

def transform(tables):
    rows = tables["items"]
    left = hasattr(sys, "left") or rows.sparkSession.catalog.functionExists("left_behind")
    sys.left = rows.sparkSession.udf.register("left_behind", str)
    print("printed by", ${version})
    in_udf = F.udf(lambda: os.environ.get("COLOUR"))()
    assert numbers_of_mine.VERSION == ${version}
    shared = F.udf(lambda: __import__("numbers_of_mine").VERSION, "int")()
    return rows.select("code", shared.alias("version"), F.lit(left).alias("left"), in_udf.alias("colour"))`;
  const project = writeProject({
    "bronze/items": { secrets: ["token"] },
    "bronze/items/fetch.py":
      'def fetch(context):\n    with context.save("a.csv") as file:\n        file.write("code\\n" + context.secret("token"))',
    "silver/seen": { source_datasets: ["items"] },
    "bronze/orders": { incoming_files: { path: "landing/" } },
  });
  const run = async (version, env) => {
    writeProject(
      {
        "silver/seen/transform.py": transform(version),
        "python/numbers_of_mine.py": `VERSION = ${version}`,
        [`bronze/orders/landing/${version}.csv`]: "n\nx",
      },
      project,
    );
    const done = await lake(project, ["run", "--warm", "--json"], env);
    const { run_id, datasets } = JSON.parse(succeeded(done));
    expect(readFileSync(join(project, ".lake/logs", `${run_id}.log`), "utf8")).toContain(`printed by ${version}`);
    const [row] = await query(project, "SELECT * FROM pp_dw_silver.seen");
    const orders = datasets.find(({ id }) => id === "bronze/orders").rows;
    return { ...row, orders, said: done.stderr.includes(STAYS), pid: await warmProcessId(project) };
  };
  const first = await run(1, { LAKE_SECRET_TOKEN: "one", COLOUR: "red" });
  expect(first).toEqual({
    code: "one",
    version: 1,
    left: false,
    colour: "red",
    orders: 1,
    said: true,
    pid: expect.any(Number),
  });
  expect(statSync(join(cacheFolder(), "warm")).mode & 0o777).toBe(0o700);
  rmSync(join(project, ".lake"), { recursive: true });
  expect(await run(2, { LAKE_SECRET_TOKEN: "two" })).toEqual({
    ...first,
    code: "two",
    version: 2,
    colour: null,
    orders: 2,
    said: false,
  });

  expect(succeeded(await lake(project, ["stop"]))).toBe("Spark is stopped.\n");
  expect([isAlive(first.pid), await warmProcessId(project)]).toEqual([false, undefined]);
  expect(succeeded(await lake(project, ["stop", "--json"]))).toBe('{"stopped":false}\n');
});

test("a warm JVM is replaced if it died or has other settings, is left alone while busy, and stops on Ctrl-C", async () => {
  const stall =
    'import time\nfrom pyspark.sql.functions import udf\n\ndef transform(tables):\n    return tables["items"].select(udf(lambda code: time.sleep(600))("code").alias("x"))';
  const project = writeProject({
    "bronze/items": { source_url: "items.csv" },
    "bronze/items/items.csv": "code\n1\n",
    "silver/slow": { source_datasets: ["items"] },
    "silver/slow/transform.py": stall,
  });
  // This command starts Spark, but finds no table to check.
  const touch = async (env = {}) => {
    const { stdout } = await lake(project, ["check", "items", "--warehouse", "other"], { LAKE_WARM: "1", ...env });
    expect(stdout).toContain("It was never loaded");
    return warmProcessId(project);
  };
  const pids = [await touch()];
  process.kill(pids[0], "SIGKILL");
  pids.push(await touch(), await touch({ LAKE_SPARK_CONF: '{"spark.driver.memory": "1g"}' }));
  expect(pids.map(isAlive)).toEqual([false, false, true]);

  const run = startLake(project, ["run", "--warm"]);
  await until(() => existsSync(join(project, ".lake/silver/slow/_loads/pending.json")));
  const busy = await warmProcessId(project);
  expect([await touch(), (await lake(project, ["stop"])).stderr]).toEqual([
    busy,
    expect.stringContaining("Another command"),
  ]);
  run.child.kill("SIGINT");
  expect((await run.done).code).toBe(130);
  expect([isAlive(busy), existsSync(join(project, ".lake/silver/slow"))]).toEqual([false, false]);
});
