// Simulates AWS for the jobs that do more than download: RxNorm, RxClass, a Kafka topic and a workbook.
import { once } from "node:events";
import { cpSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { CreateBucketCommand, PutObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { loadProject } from "../../lib/config/read/load-project";
import { pythonEnvironment, pythonIn, pythonVariables } from "../../lib/toolchain/python";
import { sparkToolchain } from "../../lib/toolchain/spark";
import { synthesize } from "../support/assembly";
import { FakeAws } from "../support/aws";
import { BUCKET } from "../support/deployment";
import { holdLock } from "../support/locks";
import {
  bronze,
  CHECKOUT,
  lake,
  query,
  start,
  succeeded,
  temporaryFolder,
  until,
  writeProject,
} from "../support/project";
import { expectRolesToMatchCalls, simulate } from "../support/simulation";

jest.setTimeout(1_500_000);

const sample = (dataset, file = "") => join(CHECKOUT, "datasets/bronze", dataset, "sample/2026-03-02", file);
const classes = readFileSync(sample("rxclass", "classes.jsonl"), "utf8").trim().split("\n").map(JSON.parse);
const BROKER = `
import sys
from broker import broker, free_port
from topics import Topic

port = free_port()
with broker({"PLAINTEXT": port}):
    topic = Topic(f"127.0.0.1:{port}")
    topic.send({"id": 1, "plan": "free"}, {"id": 2, "plan": "free"}, {"id": 1, "plan": "paid"}, b"not JSON")
    print(f"127.0.0.1:{port} {topic.name}", flush=True)
    sys.stdin.read()
`;
const WORKBOOKS = `
from workbooks import xls, xlsx

for name, write, price in [("prices.xlsx", xlsx, 0.1 + 0.2), ("later.xls", xls, 0.5)]:
    rows = [["Made-up prices"], [], ["Code", "Price"], [(7, "000"), price], [(8, "000"), 2]]
    open(name, "wb").write(write({"Prices": rows, "Shops": [["Shop", "Town"], ["A", "North"]]}))
`;
const PYTHONPATH = ["test/support", "examples/events"].map((folder) => join(CHECKOUT, folder)).join(":");
let aws;
let nlm;

holdLock("spark");

beforeEach(async () => {
  aws = new FakeAws();
  await aws.start();
  const zip = join(temporaryFolder(), "release.zip");
  const files = ["rrf", "Readme_Full_Prescribe_03022026.txt"];
  succeeded(await start("python3", ["-m", "zipfile", "-c", zip, ...files], { cwd: sample("rxnorm") }).done);
  nlm = createServer(({ url }, reply) => {
    const asked = new URL(url, "http://127.0.0.1").searchParams.get("rxcui");
    const rxclassDrugInfo = classes
      .filter(({ asked_rxcui }) => asked_rxcui === asked)
      .map(({ rxcui, name, tty, class_id, class_name, class_type, rela, rela_source }) => ({
        minConcept: { rxcui, name, tty },
        rxclassMinConceptItem: { classId: class_id, className: class_name, classType: class_type },
        rela,
        relaSource: rela_source,
      }));
    reply.end(asked ? JSON.stringify({ rxclassDrugInfoList: { rxclassDrugInfo } }) : readFileSync(zip));
  });
  await once(nlm.listen(0, "127.0.0.1"), "listening");
});

afterEach(async () => {
  nlm.close().closeAllConnections();
  await aws.stop();
});

/** Deploys and runs the shipped datasets that match, and `others`. Returns a function that queries the bucket. */
async function deployAndRun(shipped, others = {}, overrides = {}) {
  const site = `http://127.0.0.1:${nlm.address().port}`;
  const datasets = {
    "bronze/rxnorm": { source_url: `${site}/release.zip` },
    rxclass: { source_url: site },
    ...overrides,
  };
  const project = writeProject({ "config.json": { environments: { prod: { datasets } } }, ...others });
  for (const { id } of loadProject(CHECKOUT).datasets.filter(({ id }) => shipped.test(id)))
    cpSync(join(CHECKOUT, "datasets", id), join(project, "datasets", id), { recursive: true });
  const synthesized = synthesize(project);
  for (const name of ["rxnorm", "rxclass"]) expect(synthesized.spec(`bronze-${name}`).source.url).toContain(site);
  await simulate(aws, synthesized);
  succeeded(await lake(project, ["run", "--env", "prod"], aws.env));
  await expectRolesToMatchCalls(aws, synthesized, loadProject(project).datasets);
  return async (sql) => (await query(project, sql, ["--warehouse", `s3://${BUCKET}`], aws.env)).map(Object.values);
}

test("[release] RxNorm's release, RxClass's replies and a topic's messages reach bronze, within their jobs' roles", async () => {
  const broker = start((await sparkToolchain()).python, ["-c", BROKER], { env: { ...pythonVariables(), PYTHONPATH } });
  try {
    const [bootstrap_servers, topic] = (await until(() => broker.output.stdout.trim())).split(" ");
    const network = {
      subnet_id: "subnet-0123456789abcdef0",
      availability_zone: "us-east-1a",
      security_group_ids: ["sg-0123456789abcdef0"],
    };
    const ask = await deployAndRun(
      /^bronze\/rx/,
      { "bronze/events": { kafka: { bootstrap_servers: "127.0.0.1:9", topic }, key_columns: ["id"] } },
      { events: { kafka: { bootstrap_servers }, network } },
    );
    expect(await ask("SELECT id, plan FROM pp_dw_bronze.events ORDER BY id")).toEqual([
      [1, "paid"],
      [2, "free"],
    ]);
    expect(await ask("SELECT record FROM pp_dw_bronze.events_quarantine")).toEqual([["not JSON"]]);
    expect(await ask("SELECT DISTINCT release_date FROM pp_dw_bronze.rxnconso")).toEqual([["2026-03-02"]]);
    expect((await ask("SELECT rxcui, class_id FROM pp_dw_bronze.rxclass")).sort()).toEqual(
      classes.map(({ rxcui, class_id }) => [rxcui, class_id]).sort(),
    );
  } finally {
    broker.child.stdin.end();
    await broker.done;
  }
});

test("[release] all of RxNorm's jobs produce the gold tables that the docs show", async () => {
  const ask = await deployAndRun(/\/(rx|drug-)/);
  const sql = "SELECT class_name, product_count, ndc_count FROM pp_dw_gold.drug_class_summaries";
  expect(await ask(`${sql} WHERE class_type = 'EPC' ORDER BY product_count DESC`)).toEqual([
    ["Example Reductase Inhibitor", 2, 2],
    ["Sample Antibody", 1, 1],
  ]);
});

test("a workbook goes from lake add through a backfill to a history, on the libraries that the stack ships", async () => {
  const project = writeProject({ "config.json": { environments: { prod: {} } } });
  const python = pythonIn(await pythonEnvironment("dev"));
  succeeded(await start(python, ["-c", WORKBOOKS], { cwd: project, env: { ...pythonVariables(), PYTHONPATH } }).done);
  for (const day of [2, 3]) cpSync(join(project, "later.xls"), join(project, `later/2026-01-0${day}/later.xls`));
  succeeded(await lake(project, ["add", "prices.xlsx", "--name", "prices", "--key", "Code"]));
  const synthesized = synthesize(project);
  await simulate(aws, synthesized);
  const run = async (...args) => succeeded(await lake(project, ["run", "--env", "prod", ...args], aws.env));
  await run("--date", "2026-01-01");
  const args = ["backfill", "prices", "--files", "later", "--env", "prod", "--json"];
  expect(JSON.parse(succeeded(await lake(project, args, aws.env))).datasets[1].dates).toMatchObject([
    { date: "2026-01-02", changed: 1 },
    { date: "2026-01-03", changed: 0 },
  ]);
  const sql = "SELECT code, price, active_to FROM pp_dw_gold.prices ORDER BY code, active_to";
  expect((await query(project, sql, ["--warehouse", `s3://${BUCKET}`], aws.env)).map(Object.values)).toEqual([
    ["007", 0.3, "2026-01-01"],
    ["007", 0.5, "9999-12-31"],
    ["008", 2, "9999-12-31"],
  ]);
  await expectRolesToMatchCalls(aws, synthesized, loadProject(project).datasets);
});

test("[release] an archive in another bucket is backfilled through a rename, and rebuilt, within the jobs' roles", async () => {
  const gold = { source_datasets: ["bronze/a"], temporal_config: { business_key: "k", renamed_columns: { v: "w" } } };
  const project = writeProject({ "config.json": { environments: { prod: {} } }, "bronze/a": bronze(), "gold/a": gold });
  const synthesized = synthesize(project);
  await simulate(aws, synthesized);
  const s3 = new S3Client({ endpoint: aws.url, forcePathStyle: true });
  await s3.send(new CreateBucketCommand({ Bucket: "partner" }));
  for (const [day, Body] of ["k,v\n1,a", "k,v\n1,a", "k,w\n1,a\n2,b"].entries())
    await s3.send(new PutObjectCommand({ Bucket: "partner", Key: `old + new/2026-01-0${day + 1}.csv`, Body }));
  const run = async (...args) => succeeded(await lake(project, [...args, "--env", "prod"], aws.env));
  expect(await run("backfill", "a", "--files", "s3://partner/old + new")).toContain("New: 2 | Changed: 0");
  expect(await run("rebuild", "a")).toContain("versions: 2 unchanged, 0 removed, 0 added");

  // A load runs between a rebuild's plan and its execution.
  writeProject({ "later.csv": "k,w\n1,c\n2,b" }, project);
  let load;
  aws.handlers.StartExecution = async ({ input }) => {
    if (JSON.parse(input).action !== "backfill") return;
    load ??= run("run", "--date", "2026-01-09", "--source", "a=later.csv");
    await load;
  };
  expect(await run("rebuild", "a")).toMatch(/4 dates from 2026-01-01 to 2026-01-09, versions: 3 unchanged, 0 removed/);
  await expectRolesToMatchCalls(aws, synthesized, loadProject(project).datasets);
});
