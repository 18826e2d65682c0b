// Simulates AWS for a database source, and for a change feed with a continuous job.
import { join } from "node:path";
import { jobsOf } from "../../lib/config/jobs";
import { loadProject } from "../../lib/config/read/load-project";
import { pythonVariables } from "../../lib/toolchain/python";
import { sparkToolchain } from "../../lib/toolchain/spark";
import { installSystemPackages } from "../../scripts/system-packages";
import { synthesize } from "../support/assembly";
import { FakeAws } from "../support/aws";
import { BUCKET, startPipeline } from "../support/deployment";
import { allows } from "../support/iam";
import { holdLock, prepare } from "../support/locks";
import { CHECKOUT, lake, query, start, succeeded, until, writeProject } from "../support/project";
import { expectRolesToMatchCalls, simulate } from "../support/simulation";

jest.setTimeout(900_000);

const SERVERS = `
import json, sys
from broker import broker, free_port
from postgres import PASSWORD, postgres
from topics import Topic

port = free_port()
with broker({"PLAINTEXT": port}), postgres() as database:
    database.run("CREATE TABLE shops AS SELECT 1 AS id, 1.50 AS rate")
    topic = Topic(f"127.0.0.1:{port}")
    for second, plan in enumerate(["free", "paid"], 1):
        topic.send({"op": "u", "after": {"id": 1, "plan": plan}, "source": {"ts_ms": second * 1000, "lsn": second}})
    quiet = Topic(f"127.0.0.1:{port}").name
    print(json.dumps({"kafka": topic.config, "quiet": quiet, "url": database.url, "password": PASSWORD}), flush=True)
    sys.stdin.read()
`;
const PYTHONPATH = ["test/support", "examples/events", "examples/shop"]
  .map((folder) => join(CHECKOUT, folder))
  .join(":");
const history = (source) => ({
  source_datasets: [source],
  temporal_config: { business_key: "id", grain: "timestamp" },
});
const aws = new FakeAws();
let servers;
let endpoints;

prepare(async () => {
  await installSystemPackages();
  await aws.start();
  servers = start((await sparkToolchain()).python, ["-c", SERVERS], { env: { ...pythonVariables(), PYTHONPATH } });
  endpoints = JSON.parse(await until(() => servers.output.stdout.trim(), 300));
});
holdLock("spark");

afterAll(async () => {
  servers.child.stdin.end();
  await Promise.all([servers.done, aws.stop()]);
});

test("a database and a continuous feed reach their tables, within their jobs' roles", async () => {
  const project = writeProject({
    "config.json": { environments: { prod: { datasets: { shops: { database: { url: endpoints.url } } } } } },
    "bronze/shops": { database: { url: "jdbc:postgresql://127.0.0.1:9/a", password_secret: "rds", table: "shops" } },
    "bronze/feed": { kafka: endpoints.kafka, change_format: "debezium", continuous: true },
    "gold/plans": history("feed"),
  });
  const synthesized = synthesize(project);
  const printed = await simulate(aws, synthesized);
  const SecretString = JSON.stringify({ username: "lake", password: endpoints.password });
  await aws.call("secretsmanager", "CreateSecret", { Name: "rds", SecretString, ClientRequestToken: "0".repeat(32) });
  const runsOfFeed = () => aws.handlers.GetJobRuns({ JobName: "pp-dw-bronze-feed" }).JobRuns;
  const { GetJob } = aws.handlers;
  try {
    const { Target } = synthesized
      .resources("EtlPipelineStack", "Scheduler::Schedule")
      .find(({ Name }) => Name === "run-feed");
    await aws.call("states", "StartExecution", { stateMachineArn: Target.Arn, name: "keep", input: Target.Input });
    // The continuous job loads the topic before any run is requested.
    await until(() => aws.called("PutMetricData").some((input) => Object.values(input).includes("SecondsBehind")), 300);
    expect(aws.called("StartCrawler")).toEqual([{ Name: "pp-dw-bronze-feed-crawler" }]);
    succeeded(await lake(project, ["run", "--env", "prod"], aws.env));
    expect(runsOfFeed().map(({ JobRunState }) => JobRunState)).toEqual(["RUNNING"]);
  } finally {
    // This simulates a deploy that changes only the number of workers.
    aws.handlers.GetJob = (input) => ({ Job: { ...GetJob(input).Job, NumberOfWorkers: 5 } });
    await until(() => runsOfFeed()[0]?.JobRunState !== "RUNNING", 120);
  }
  expect(runsOfFeed()[0].JobRunState).toBe("SUCCEEDED");
  expect(printed.join()).toContain('"action": "maintain"');
  expect(printed.join()).not.toContain("lease could not be read");
  expect(printed.join()).not.toContain(endpoints.password);

  const ask = async (sql) => (await query(project, sql, ["--warehouse", `s3://${BUCKET}`], aws.env)).map(Object.values);
  expect(await ask("SELECT id, rate FROM pp_dw_bronze.shops")).toEqual([[1, 1.5]]);
  expect(await ask("SELECT plan, active_to FROM table_changes('plans', 0) ORDER BY 2")).toEqual([
    ["free", "1970-01-01 00:00:01.999"],
    ["paid", "9999-12-31 23:59:59.999"],
  ]);
  await expectRolesToMatchCalls(aws, synthesized, loadProject(project).datasets);
  const request = `arn:aws:s3:::${BUCKET}/runs/bronze/feed/_requests/a.json`;
  expect(await allows(synthesized.policies("EtlPipelineStack"), "s3:PutObject", request)).toBe(true);
});

test("[release] a continuous job of many topics and a job of many folders feed one job of histories", async () => {
  const cloud = new FakeAws();
  await cloud.start();
  const { bootstrap_servers, topic } = endpoints.kafka;
  const topics = { plans: topic, quiet: endpoints.quiet };
  const entry = { business_key: "id", grain: "timestamp" };
  const project = writeProject({
    "bronze/feed": { kafka: { bootstrap_servers, topics }, change_format: "debezium", continuous: true },
    "bronze/files": { incoming_files: { path: "in", folders: { rates: "public/rates/" } } },
    "gold/all": { source_datasets: ["feed", "files"], histories: { plans: entry, rates: { ...entry, changes: {} } } },
  });
  const synthesized = synthesize(project);
  await simulate(cloud, synthesized);
  await cloud.fetch("s3", `/${BUCKET}/incoming/files/public/rates/a.csv`, { method: "PUT", body: "id,rate\n1,2\n" });
  const runsOfFeed = () => cloud.handlers.GetJobRuns({ JobName: "pp-dw-bronze-feed" }).JobRuns;
  const ask = async (sql) =>
    (await query(project, sql, ["--warehouse", `s3://${BUCKET}`], cloud.env)).map(Object.values);
  const { GetJob } = cloud.handlers;
  try {
    // An execution for one source leaves the histories of the other alone.
    const execution = await startPipeline(cloud, "files-only", { datasets: ["bronze/files"] });
    expect((await execution.ended()).status).toBe("SUCCEEDED");
    const { members } = JSON.parse(await cloud.fetch("s3", `/${BUCKET}/runs/gold/all/files-only.json`));
    expect(members).toEqual({ "gold/all.rates": "succeeded" });

    const { Target } = synthesized
      .resources("EtlPipelineStack", "Scheduler::Schedule")
      .find(({ Name }) => Name === "run-feed");
    await cloud.call("states", "StartExecution", { stateMachineArn: Target.Arn, name: "keep", input: Target.Input });
    await until(() => cloud.called("PutMetricData").some((input) => Object.values(input).includes("Lag")), 300);
    succeeded(await lake(project, ["run", "feed.plans", "--env", "prod"], cloud.env));
    expect(runsOfFeed().map(({ JobRunState }) => JobRunState)).toEqual(["RUNNING"]);
    expect(await ask("SELECT plan FROM pp_dw_gold.plans ORDER BY active_from")).toEqual([["free"], ["paid"]]);
    expect(await ask("SELECT id, rate FROM pp_dw_gold.rates")).toEqual([["1", "2"]]);
  } finally {
    cloud.handlers.GetJob = (input) => ({ Job: { ...GetJob(input).Job, NumberOfWorkers: 5 } });
    await until(() => runsOfFeed()[0]?.JobRunState !== "RUNNING", 120);
    await cloud.stop();
  }
  await expectRolesToMatchCalls(cloud, synthesized, jobsOf(loadProject(project).datasets));
});
