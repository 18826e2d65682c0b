// Simulates AWS for many-table datasets: the example's shop, and a database of 40 tables.
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { jobsOf } from "../../lib/config/jobs";
import { loadProject } from "../../lib/config/read/load-project";
import { pythonVariables } from "../../lib/toolchain/python";
import { sparkToolchain } from "../../lib/toolchain/spark";
import { installSystemPackages } from "../../scripts/system-packages";
import { setUpTrino } from "../../scripts/trino";
import { synthesize } from "../support/assembly";
import { FakeAws } from "../support/aws";
import { BUCKET, startPipeline } from "../support/deployment";
import { holdLock, prepare } from "../support/locks";
import { CHECKOUT, lake, query, start, succeeded, temporaryFolder, until, writeProject } from "../support/project";
import { expectRolesToMatchCalls, simulate } from "../support/simulation";

jest.setTimeout(1_800_000);

const EXAMPLE = join(CHECKOUT, "examples", "database");
// Each line of input is a request for one of the two servers, and gets one line of output.
const SERVERS = `
import json, sys
from pathlib import Path
from postgres import PASSWORD, postgres
from trino import trino_on

with postgres() as database:
    print(json.dumps({"url": database.url, "password": PASSWORD}), flush=True)
    for request in map(json.loads, sys.stdin):
        if "aws" in request:
            with trino_on(request["aws"], Path("trino.log")) as trino:
                print(json.dumps([trino.ask(sql).rows for sql in request["queries"]]), flush=True)
        else:
            print(json.dumps(database.run(request["sql"])), flush=True)
`;
const PYTHONPATH = ["test/support", "examples/events", "examples/shop"].map((path) => join(CHECKOUT, path)).join(":");
let servers;
let database;
let aws;

async function nextAnswer() {
  await until(() => {
    if (servers.child.exitCode !== null) throw new Error(servers.output.stderr);
    return servers.output.stdout.endsWith("\n");
  }, 300);
  const answer = JSON.parse(servers.output.stdout);
  servers.output.stdout = "";
  return answer;
}

function ask(request) {
  servers.child.stdin.write(`${JSON.stringify(request)}\n`);
  return nextAnswer();
}

prepare(async () => {
  const toolchain = await sparkToolchain();
  await installSystemPackages();
  await setUpTrino(toolchain);
  const env = { ...pythonVariables(), PYTHONPATH };
  servers = start(toolchain.python, ["-c", SERVERS], { cwd: temporaryFolder(), env });
  database = await nextAnswer();
});
holdLock("spark");
afterEach(() => aws.stop());
afterAll(() => {
  servers.child.stdin.end();
  return servers.done;
});

async function deployed(project) {
  aws = new FakeAws();
  await aws.start();
  const synthesized = synthesize(project);
  const printed = await simulate(aws, synthesized);
  const secret = { Name: "shop/password", SecretString: database.password, ClientRequestToken: "0".repeat(32) };
  await aws.call("secretsmanager", "CreateSecret", secret);
  return { synthesized, printed };
}

const startedJobs = () => aws.called("StartJobRun").map(({ JobName }) => JobName.replace("pp-dw-", ""));

async function runDay(project, date, args = [], code = 0) {
  const options = ["--env", "prod", "--date", date, "--force-only", "bronze/shop", "--json"];
  const result = await lake(project, ["run", ...args, ...options], aws.env);
  expect([result.code, result.code === code ? "" : result.stderr.slice(-3000)]).toEqual([code, ""]);
  return JSON.parse(result.stdout).datasets;
}

const idsWith = (results, wanted) => results.filter(({ status }) => status === wanted).map(({ id }) => id);

async function runExample(days) {
  const project = temporaryFolder();
  cpSync(join(EXAMPLE, "datasets"), join(project, "datasets"), { recursive: true });
  const overrides = { "bronze/shop": { database: { url: database.url } } };
  writeProject({ "config.json": { environments: { prod: { datasets: overrides } } } }, project);
  await ask({ sql: "DROP SCHEMA IF EXISTS shop CASCADE" });
  const deployment = await deployed(project);
  for (const date of days) {
    await ask({ sql: readFileSync(join(EXAMPLE, "days", `${date}.sql`), "utf8") });
    await runDay(project, date);
  }
  return { project, ...deployment };
}

const VERSIONS = "SELECT tier, city, active_from, active_to FROM pp_dw_gold.customer_dimension WHERE customer_id = 1";

test("the example runs with two jobs for the database, one table fails alone, and Trino reads the histories", async () => {
  const { project, synthesized, printed } = await runExample(["2026-03-01"]);
  expect(startedJobs()).toEqual(["bronze-shop", "gold-shop", "gold-customer-dimension", "gold-sales"]);

  const secondDay = readFileSync(join(EXAMPLE, "days", "2026-03-02.sql"), "utf8");
  await ask({ sql: `${secondDay}; ALTER TABLE shop.orders RENAME TO away` });
  const results = await runDay(project, "2026-03-02", [], 1);
  expect(idsWith(results, "failed")).toEqual(["bronze/shop.orders"]);
  expect(idsWith(results, "skipped")).toEqual(["gold/shop.orders", "gold/sales"]);
  expect(results.filter(({ reused }) => reused).length).toBe(10);
  expect(aws.called("Publish").map(({ Message }) => Message)).toContainEqual(
    expect.stringMatching(/1 of 10 tables failed.*bronze\/shop.orders: .*has no such table/s),
  );
  const health = JSON.parse((await lake(project, ["status", "bronze/shop", "--env=prod", "--json"], aws.env)).stdout);
  expect(idsWith(health.datasets, "failed")).toEqual(["bronze/shop.orders"]);

  await ask({ sql: "ALTER TABLE shop.away RENAME TO orders" });
  const before = startedJobs().length;
  const caughtUp = await runDay(project, "2026-03-02", ["shop.orders"]);
  expect(idsWith(caughtUp, "succeeded")).toEqual(["bronze/shop.orders", "gold/shop.orders", "gold/sales"]);
  expect(startedJobs().slice(before)).toEqual(["bronze-shop", "gold-shop", "gold-sales"]);

  const queries = [
    "SELECT street, active_from, active_to FROM pp_dw_gold.address WHERE address_id = 1 ORDER BY 2",
    "SELECT order_id, source_status FROM pp_dw_gold.orders WHERE status = 'current' ORDER BY 1",
    "SELECT order_id, city FROM pp_dw_gold.sales ORDER BY 1",
    "SELECT * FROM pp_dw_bronze.staff_quarantine",
    "SHOW COLUMNS FROM pp_dw_bronze.staff",
  ];
  const [addresses, orders, sales, quarantined, staffColumns] = await ask({ aws: aws.url, queries });
  expect(addresses).toEqual([
    ["1 Mill Lane", "2026-03-01", "2026-03-01"],
    ["9 Station Road", "2026-03-02", "9999-12-31"],
  ]);
  expect([orders.join(" "), sales.join(" ")]).toEqual(["1,paid 2,paid 3,open", "1,Ashby 2,Corven 3,Brookfield"]);
  expect([quarantined, staffColumns.map(([name]) => name)]).toEqual([
    [],
    ["staff_id", "name", "_rescued_data", "meta_run_id"],
  ]);
  const { Table } = await aws.call("glue", "GetTable", { DatabaseName: "pp_dw_gold", Name: "customer" });
  expect(Table.Description).toBe("People who have an account");
  expect(Table.StorageDescriptor.Columns.find(({ Name }) => Name === "email").Comment).toBe("pii: personal data");
  for (const secret of [database.password, "one@example.org"]) expect(printed.join()).not.toContain(secret);
  await expectRolesToMatchCalls(aws, synthesized, jobsOf(loadProject(project).datasets));
});

test("[release] the example's three days give the documented versions, which a rebuild and a restore keep by table", async () => {
  const { project, synthesized } = await runExample(["2026-03-01", "2026-03-02", "2026-03-03"]);
  expect(await ask({ aws: aws.url, queries: [`${VERSIONS} ORDER BY 3`] })).toEqual([
    [
      ["basic", "Ashby", "2026-03-01", "2026-03-01"],
      ["basic", "Brookfield", "2026-03-02", "2026-03-02"],
      ["gold", "Brookfield", "2026-03-03", "9999-12-31"],
    ],
  ]);
  const json = async (...args) =>
    JSON.parse(succeeded(await lake(project, [...args, "--env=prod", "--json"], aws.env)));
  const rebuilt = (await json("rebuild", "shop.city")).datasets;
  expect(rebuilt.map(({ id, rebuilt }) => [id, rebuilt?.kept])).toEqual([
    ["bronze/shop.city", undefined],
    ["gold/shop.city", 4],
  ]);
  expect(idsWith((await json("restore", "shop.product", "--undo")).datasets, "succeeded")).toEqual([
    "gold/shop.product",
  ]);
  expect(idsWith((await json("maintain", "gold/shop")).datasets, "succeeded").length).toBe(10);
  await expectRolesToMatchCalls(aws, synthesized, jobsOf(loadProject(project).datasets));
});

test("[release] a schedule loads 40 tables with two jobs, and reuses the 36 that have not changed", async () => {
  const names = Array.from({ length: 40 }, (_, number) => `t${number}`);
  const entries = (value) => Object.fromEntries(names.map((name) => [name, value(name)]));
  await ask({ sql: names.map((name) => `CREATE TABLE ${name} AS SELECT 1 AS id, '${name}' AS v;`).join("") });
  const login = { url: database.url, user: "lake", password_secret: "shop/password" };
  const project = writeProject({
    "bronze/shop": { database: { ...login, tables: entries(String) } },
    "gold/shop": { source_datasets: ["shop"], histories: entries(() => ({ business_key: "id" })) },
  });
  const { synthesized } = await deployed(project);
  await runDay(project, "2026-03-01");
  await ask({
    sql: names
      .slice(0, 4)
      .map((name) => `UPDATE ${name} SET v = 'new';`)
      .join(""),
  });
  const { arn: executionArn } = await startPipeline(aws, "daily", { datasets: ["bronze/shop"] });
  const status = async () => (await aws.call("states", "DescribeExecution", { executionArn })).status;
  while ((await status()) === "RUNNING") await setTimeout(1000);
  expect([await status(), startedJobs().length]).toEqual(["SUCCEEDED", 4]);

  const resultOf = async (name) => JSON.parse(await aws.fetch("s3", `/${BUCKET}/runs/gold/shop.${name}/daily.json`));
  const results = await Promise.all(names.map(resultOf));
  expect(results.map(({ reused = false, changed }) => [reused, changed])).toEqual(
    names.map((_, number) => (number < 4 ? [false, 1] : [true, 0])),
  );
  const versions = await query(
    project,
    "SELECT v FROM pp_dw_gold.t3 ORDER BY active_from",
    ["--warehouse", `s3://${BUCKET}`],
    aws.env,
  );
  expect(versions).toEqual([{ v: "t3" }, { v: "new" }]);
  await expectRolesToMatchCalls(aws, synthesized, jobsOf(loadProject(project).datasets));
});
