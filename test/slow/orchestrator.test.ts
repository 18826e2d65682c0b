// The synthesized state machines, executed by moto's interpreter, and the CLI that starts and follows them.
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { loadProject } from "../../lib/config/read/load-project";
import { mostEvents } from "../../lib/stacks/pipeline/limits";
import { ACCOUNT, REGION, synthesize } from "../support/assembly";
import { AwsError, FakeAws } from "../support/aws";
import { BUCKET, deploy, fakeGlue, startPipeline } from "../support/deployment";
import { allows } from "../support/iam";
import { bronze, CHECKOUT, lake, silver, start, startLake, succeeded, until, writeProject } from "../support/project";
import { takeTurn } from "../support/turns";

const project = writeProject({
  "bronze/a": bronze(),
  "bronze/b": bronze(),
  "bronze/alone": bronze({ schedule: { expression: "cron(0 6 1 * ? *)" } }),
  ...silver("from-a", ["a"]),
  ...silver("from-b", ["b"]),
  "gold/both": { source_datasets: ["from-a", "from-b"], temporal_config: { business_key: "one" } },
  "gold/both/transform.sql": "SELECT 1 AS one",
  "march.csv": "one\n1\n",
});
const synthesized = synthesize(project);
const aws = new FakeAws();
let deployed;
/** What the fake job of a dataset does besides succeeding. */
let behaviour;
let crawl;
/** "start bronze/a <run id>" and "end …", in order. */
let events;
let jobs;

takeTurn("other");

beforeAll(async () => {
  await aws.start();
  deployed = await deploy(aws, synthesized);
});
afterAll(() => aws.stop());
beforeEach(() => {
  [behaviour, crawl, events, jobs, aws.calls] = [{}, () => undefined, [], [], []];
  fakeGlue(aws, deployed, {
    crawl: (crawler) => crawl(crawler),
    async runJob({ Name }, { "--lake-run": text }) {
      const [id, run] = [Name.replace(/^pp-dw-(\w+)-/, "$1/"), JSON.parse(text)];
      jobs.push({ id, ...run });
      events.push(`start ${id} ${run.run_id}`);
      const { end, ...extra } = (await behaviour[id]?.(run)) ?? {};
      const result = {
        format: 1,
        id,
        action: run.action,
        started_at: "2026-01-01T00:00:00+00:00",
        status: "succeeded",
        rows: 2,
        tables: [{ name: "t", read: 2, rows: 2, quarantined: 0, rescued: 0 }],
        crawl: [],
        ...extra,
      };
      if (!end)
        await aws.fetch("s3", `/${BUCKET}/runs/${id}/${run.run_id}.json`, {
          method: "PUT",
          body: JSON.stringify(result),
        });
      events.push(`end ${id} ${run.run_id}`);
      return end;
    },
  });
});

const execute = async (name, input) => (await startPipeline(aws, name, input)).ended();
const ran = () => jobs.map(({ id }) => id).sort();
const alerts = () => aws.called("Publish").map(({ Message }) => Message);
const today = () => new Date().toISOString().slice(0, 10);
const fail = (message) => () => Promise.reject(new Error(message));

const targetOf = (name) =>
  synthesized.resources("EtlPipelineStack", "Scheduler::Schedule").find(({ Name }) => Name === name).Target;

function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { wait: () => opened, open };
}

describe("the state machine", () => {
  test("runs everything with one id and date, independent jobs at once, and crawls nothing unchanged", async () => {
    const together = () => until(() => jobs.length >= 3, 30).then(() => undefined);
    behaviour = { "bronze/a": together, "bronze/b": together, "bronze/alone": together };
    const execution = await execute("all");
    expect([execution.status, execution.cause]).toEqual(["SUCCEEDED", undefined]);
    expect(JSON.parse(execution.output).map(({ status }) => status)).toEqual(Array(6).fill("succeeded"));
    expect(jobs.map(({ id, ...run }) => run)).toEqual(
      Array(6).fill({
        run_id: "all",
        date: today(),
        today: today(),
        sources: {},
        force: false,
        action: "load",
        dry_run: false,
        to: {},
      }),
    );
    for (const [source, reader] of [
      ["bronze/a", "silver/from-a"],
      ["silver/from-a", "gold/both"],
      ["silver/from-b", "gold/both"],
    ]) {
      expect(events.indexOf(`end ${source} all`)).toBeLessThan(events.indexOf(`start ${reader} all`));
    }
    expect([aws.called("StartCrawler"), alerts()]).toEqual([[], []]);
    const history = await aws.call("states", "GetExecutionHistory", { executionArn: execution.executionArn });
    expect(history.events.length).toBeLessThan(mostEvents(loadProject(project)));
  });

  test("runs the named datasets and their downstream alone, on the given date", async () => {
    expect((await execute("some", { datasets: ["a"], date: "2026-01-05" })).status).toBe("SUCCEEDED");
    expect(ran()).toEqual(["bronze/a", "gold/both", "silver/from-a"]);
    expect(new Set(jobs.map(({ date }) => date))).toEqual(new Set(["2026-01-05"]));
  });

  test("refuses input that names no deployed dataset", async () => {
    expect(await execute("typo", { datasets: ["bronze/a", "bronze/c"] })).toMatchObject({
      status: "FAILED",
      cause: '"bronze/c" is not a deployed dataset.',
    });
    expect(await execute("text", { datasets: "bronze/a" })).toMatchObject({
      status: "FAILED",
      cause: expect.stringContaining("must be a list"),
    });
    expect(ran()).toEqual([]);
  });

  test("a failed branch skips only its own downstream, and the alert names dataset, cause and log", async () => {
    behaviour = { "bronze/a": fail("The site answered 404 {'x'}"), "bronze/b": () => setTimeout(1500) };
    expect(await execute("broken")).toMatchObject({ status: "FAILED", cause: 'These datasets failed: ["bronze/a"]' });
    expect(ran()).toEqual(["bronze/a", "bronze/alone", "bronze/b", "silver/from-b"]);
    expect(alerts()).toEqual([
      expect.stringMatching(
        /^bronze\/a failed in run broken.*The site answered 404 \{'x'\}.*\/aws-glue\/jobs\/pp-dw-bronze-a\/error, stream jr_\d/s,
      ),
    ]);
  });

  test.each(["TIMEOUT", "STOPPED"])("a job that ends as %s has failed", async (JobRunState) => {
    behaviour = { "bronze/alone": () => ({ end: { JobRunState } }) };
    expect((await execute(JobRunState, { datasets: ["alone"] })).status).toBe("FAILED");
    expect(alerts()).toEqual([expect.stringContaining(`The Glue job ended as ${JobRunState}.`)]);
  });

  test("a job that skips itself skips its downstream, and that is no failure", async () => {
    behaviour = { "silver/from-a": () => ({ status: "skipped" }) };
    expect((await execute("skip", { datasets: ["a"] })).status).toBe("SUCCEEDED");
    expect(ran()).toEqual(["bronze/a", "silver/from-a"]);
  });

  test("busy and throttled starts are retried, and other refusals are not", async () => {
    const refusing = (operation, ...types) => {
      const handler = aws.handlers[operation];
      aws.handlers[operation] = (input) =>
        types.length ? Promise.reject(new AwsError(types.shift())) : handler(input);
    };
    refusing("StartJobRun", "ConcurrentRunsExceededException", "AWSGlueException");
    refusing("StartCrawler", "CrawlerRunningException");
    behaviour = { "bronze/alone": () => ({ crawl: ["pp-dw-bronze-alone-crawler"] }) };
    expect((await execute("busy", { datasets: ["alone"] })).status).toBe("SUCCEEDED");
    expect(["StartJobRun", "StartCrawler", "GetCrawler"].map((operation) => aws.called(operation).length)).toEqual([
      3, 2, 3,
    ]);

    refusing("StartJobRun", "AccessDeniedException");
    expect((await execute("denied", { datasets: ["alone"] })).status).toBe("FAILED");
    expect(alerts()).toEqual([expect.stringContaining("Glue.AccessDeniedException")]);
  });

  test.each([
    [
      { Status: "FAILED", ErrorMessage: "Internal Service Exception" },
      "pp-dw-bronze-alone-crawler failed: Internal Service Exception",
    ],
    [{ Status: "CANCELLED" }, "ended as CANCELLED"],
    [{}, "did not finish in 30 minutes"],
  ])("a crawl that ends as %j fails its dataset", async (last, message) => {
    behaviour = { "bronze/alone": () => ({ crawl: ["pp-dw-bronze-alone-crawler"] }) };
    crawl = () => last;
    expect((await execute(`crawl-${last.Status}`, { datasets: ["alone"] })).status).toBe("FAILED");
    expect(alerts()).toEqual([expect.stringContaining(message)]);
  });

  test("an overlapping execution waits for the datasets that it shares, and for no others", async () => {
    const held = gate();
    behaviour = { "silver/from-a": held.wait };
    const first = await startPipeline(aws, "first", { datasets: ["a"] });
    await until(() => events.includes("start silver/from-a first"));
    const second = await startPipeline(aws, "second");
    await until(() => events.includes("end bronze/alone second") && aws.called("GetItem").length >= 2);
    held.open();
    expect([(await first.ended()).status, (await second.ended()).status]).toEqual(["SUCCEEDED", "SUCCEEDED"]);
    const order = events.filter((event) => !event.includes("alone")).map((event) => event.split(" ")[2]);
    expect(order).toEqual([...Array(6).fill("first"), ...Array(10).fill("second")]);
  });

  test("a stopped execution's turn is taken over", async () => {
    const held = gate();
    behaviour = { "bronze/alone": ({ run_id }) => (run_id === "stopped" ? held.wait() : undefined) };
    const stopped = await startPipeline(aws, "stopped", { datasets: ["alone"] });
    await until(() => jobs.length);
    await aws.call("states", "StopExecution", { executionArn: stopped.arn });
    const next = await startPipeline(aws, "next", { datasets: ["alone"] });
    // It has the turn while the stopped run's job is still winding down.
    await until(() => aws.called("StartJobRun").length >= 2);
    held.open();
    expect((await next.ended()).status).toBe("SUCCEEDED");
  });

  test("a schedule runs on its scheduled day, and once however often it is delivered", async () => {
    const delivery = (time) => ({ datasets: ["bronze/alone"], schedule: "schedule-1", time });
    const times = ["2026-03-01T23:59:00Z", "2026-03-01T23:59:00Z", "2026-03-02T23:59:00Z", "2026-03-01T23:59:00Z"];
    for (const [index, time] of times.entries())
      expect((await execute(`delivery-${index}`, delivery(time))).status).toBe("SUCCEEDED");
    expect(jobs.map(({ date, today }) => [date, today])).toEqual([
      ["2026-03-01", "2026-03-01"],
      ["2026-03-02", "2026-03-02"],
    ]);
  });

  test("scheduled maintenance reaches every dataset, whichever of them fails or was never loaded", async () => {
    behaviour = { "bronze/a": fail("No"), "bronze/b": () => ({ status: "skipped" }) };
    const { Input } = targetOf("maintenance");
    await execute("upkeep", JSON.parse(Input.replace(/<aws.*?>/, "2026-03-01T03:00:00Z")));
    expect(jobs.map(({ action }) => action)).toEqual(Array(6).fill("maintain"));
  });

  test("each machine's role allows every call in its definition", async () => {
    const arn = (service, resource) => `arn:aws:${service}:${REGION}:${ACCOUNT}:${resource}`;
    const resources = {
      "glue:startJobRun": [arn("glue", "job/pp-dw-gold-both")],
      "glue:startCrawler": [arn("glue", "crawler/pp-dw-silver-from-a-crawler")],
      "glue:getCrawler": [arn("glue", "crawler/pp-dw-silver-from-a-crawler")],
      s3: [`arn:aws:s3:::${BUCKET}/runs/gold/both/x.json`],
      sns: [arn("sns", "pp-dw-alerts")],
      dynamodb: [arn("dynamodb", "table/TurnsF7D960B6")],
      "states:describeExecution": [arn("states", "execution:pp-dw-pipeline:x")],
      "states:startExecution": ["dataset", "turn"].map((name) => arn("states", `stateMachine:pp-dw-${name}`)),
    };
    for (const { DefinitionString, RoleArn } of synthesized.resources(
      "EtlPipelineStack",
      "StepFunctions::StateMachine",
    )) {
      const policies = synthesized
        .resources("EtlPipelineStack", "IAM::Policy")
        .filter(({ Roles }) => RoleArn.endsWith(Roles[0]));
      const actions = [...DefinitionString.matchAll(/:::(?:aws-sdk:)?(\w+:\w+)/g)].map(([, action]) =>
        action.replace("sfn:", "states:"),
      );
      expect(actions.length).toBeGreaterThan(2);
      for (const action of new Set(actions)) {
        for (const resource of resources[action] ?? resources[action.split(":")[0]])
          expect([action, await allows(policies, action, resource)]).toEqual([action, true]);
      }
      expect(await allows(policies, "glue:StartJobRun", arn("glue", "job/pp-dw-dev-gold-both"))).toBe(false);
    }
  });
});

describe("lake run --env", () => {
  const run = (...args) => ["run", "--env", "prod", ...args];

  test("uploads a source, keeps a URL's secret out of the execution, and reports each dataset", async () => {
    behaviour = { "gold/both": () => ({ new: 1, changed: 1, expired: 0, unchanged: 0 }) };
    const sources = [
      "--source",
      `a=${join(project, "march.csv")}`,
      "--source",
      "b=https://example.org/b.csv?key=hidden",
    ];
    const result = await lake(project, run("a", "b", "--date", "2026-03-01", "--force", ...sources), aws.env);
    expect(succeeded(result)).toContain("✔ gold/both      New: 1 | Changed: 1 | Expired: 0 | Total: 2");
    expect(jobs[0]).toMatchObject({ date: "2026-03-01", force: true });
    const uploaded = (url) => aws.fetch("s3", url.replace("s3:/", ""));
    expect(await uploaded(jobs[0].sources["bronze/a"])).toBe("one\n1\n");
    expect(await uploaded(jobs[0].sources["bronze/b"])).toBe("https://example.org/b.csv?key=hidden");
    expect(JSON.stringify([aws.called("StartExecution"), aws.called("StartJobRun"), result])).not.toContain("hidden");
  });

  test("says why a dataset failed and what was skipped", async () => {
    behaviour = { "bronze/a": fail("The site answered 404") };
    const { code, stdout, stderr } = await lake(project, run("--json"), aws.env);
    expect(code).toBe(1);
    expect(Object.fromEntries(JSON.parse(stdout).datasets.map(({ id, status }) => [id, status]))).toEqual({
      "bronze/a": "failed",
      "bronze/alone": "succeeded",
      "bronze/b": "succeeded",
      "silver/from-a": "skipped",
      "silver/from-b": "succeeded",
      "gold/both": "skipped",
    });
    expect(stderr).toMatch(/bronze\/a: The site answered 404\nLog: CloudWatch log groups/);
    expect(stderr.split("\n").filter((line) => !/^(bronze\/|silver\/|gold\/|Log: |$)/.test(line))).toEqual([]);
  });

  test("a restore runs its own dataset alone, and status takes only a load that Glue lost for a failure", async () => {
    const table = { name: "a", rows: 2, restored_version: 3, restored_load: { run_date: "2026-01-05" } };
    behaviour = { "bronze/a": ({ action }) => (action === "restore" ? { tables: [table] } : fail("Unsound")()) };
    const args = ["restore", "a", "--timestamp", "2026-01-05 12:00+01:00", "--dry-run", "--env", "prod"];
    expect(succeeded(await lake(project, args, aws.env))).toContain(
      "bronze/a  back to version 3, the load for 2026-01-05",
    );
    expect(jobs).toMatchObject([
      { id: "bronze/a", action: "restore", dry_run: true, to: { timestamp: "2026-01-05T11:00:00.000Z" } },
    ]);

    behaviour["bronze/alone"] = () => ({ end: { JobRunState: "TIMEOUT" } });
    await Promise.all([
      execute("unsound", { datasets: ["a"], action: "check" }),
      execute("late", { datasets: ["alone"] }),
    ]);
    const { datasets } = JSON.parse(
      (await lake(project, ["status", "a", "alone", "--env", "prod", "--json"], aws.env)).stdout,
    );
    expect(datasets.map(({ status }) => status)).toEqual(["never loaded", "failed"]);
    expect(datasets[1].last_run.reason).toBe("Glue says TIMEOUT.");
  });

  test("names a dataset that is not deployed yet", async () => {
    const { code, stderr } = await lake(writeProject({ "bronze/new": bronze() }), run("new"), aws.env);
    expect([code, stderr]).toEqual([1, expect.stringContaining('"bronze/new" is not a deployed dataset.')]);
  });

  test("Ctrl-C stops the execution", async () => {
    const held = gate();
    behaviour = { "bronze/alone": held.wait };
    const { child, output, done } = startLake(project, run("alone"), aws.env);
    await until(() => output.stderr.includes("bronze/alone: running on Glue"));
    child.kill("SIGINT");
    expect(await done).toMatchObject({ code: 130, stderr: expect.stringContaining("The run on AWS was stopped") });
    expect(aws.called("StopExecution")[0].executionArn).toContain(jobs[0].run_id);
    held.open();
  });

  test.each([
    ["dev", {}, {}, /^The environment dev is not deployed: .* npx cdk deploy --all -c env=dev\n$/],
    ["prod", { AWS_ACCESS_KEY_ID: "", AWS_SECRET_ACCESS_KEY: "" }, {}, /^No AWS credentials were found\. Sign in.*\n$/],
    ["prod", { AWS_REGION: undefined, AWS_DEFAULT_REGION: undefined }, {}, /^No AWS region is set.*\n$/],
    [
      "prod",
      {},
      { account: "210987654321" },
      /^The credentials are for account 123456789012, but prod is in 210987654321.*\n$/,
    ],
  ])("what stands in the way gets one line: %#", async (name, env, prod, message) => {
    const other = writeProject({ "config.json": { environments: { prod } }, "bronze/a": bronze() });
    expect(await lake(other, ["run", "--env", name], { ...aws.env, ...env })).toEqual({
      code: 1,
      stdout: "",
      stderr: expect.stringMatching(message),
    });
  });
});

test("the deployed function counts a monthly dataset as overdue once its next load has been missed", async () => {
  const [{ Code }] = synthesized.resources("EtlPipelineStack", "Lambda::Function");
  const code = join(synthesized.assembly.directory, `asset.${Code.S3Key.replace(".zip", "")}`, "index.js");
  const overdue = async (daysAgo) => {
    const body = new Date(Date.now() - daysAgo * 86_400_000).toISOString();
    await aws.fetch("s3", `/${BUCKET}/runs/bronze/alone/_succeeded`, { method: "PUT", body });
    const call = ["-e", "require(process.argv[1]).handler(JSON.parse(process.argv[2]))", code, targetOf("watch").Input];
    const env = { ...aws.env, NODE_PATH: join(CHECKOUT, "node_modules") };
    return JSON.parse(succeeded(await start(process.execPath, call, { env }).done));
  };
  expect(await overdue(0)).toMatchObject({ Overdue: 0 });
  expect(await overdue(32)).toMatchObject({
    Overdue: 1,
    datasets: "bronze/alone",
    _aws: { CloudWatchMetrics: [{ Namespace: "medallion-lake/pp-dw", Metrics: [{ Name: "Overdue" }] }] },
  });
});

test("lake doctor names a missing bootstrap, missing stacks, and a stack whose dataset is gone", async () => {
  const create = (StackName, more) => {
    const TemplateBody = JSON.stringify({ Resources: { Topic: { Type: "AWS::SNS::Topic" } }, ...more });
    const headers = { "content-type": "application/x-www-form-urlencoded" };
    const body = `${new URLSearchParams({ Action: "CreateStack", StackName, TemplateBody })}`;
    return aws.fetch("cloudformation", "/", { method: "POST", headers, body });
  };
  const small = writeProject({ "bronze/a": bronze() });
  const doctor = (env = {}) => lake(small, ["doctor", "--env", "prod"], { ...aws.env, ...env });
  expect((await doctor({ AWS_ACCESS_KEY_ID: "" })).stdout).toMatch(/✖ credentials +No AWS credentials were found/);
  expect((await doctor()).stdout).toMatch(/npx cdk bootstrap -c env=prod\n✖ stacks +None is deployed/);

  await create("CDKToolkit", { Outputs: { BootstrapVersion: { Value: "30" } } });
  for (const id of ["EtlCoreStack", "bronze-a", "EtlPipelineStack"]) await create(`pp-dw-${id}`);
  const { Description } = synthesized.templates["bronze-b"];
  await create("pp-dw-dev-bronze-b", { Description });
  expect(succeeded(await doctor())).toMatch(/✔ stacks +3 stacks deployed/);
  await create("pp-dw-bronze-b", { Description });
  expect(await doctor()).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/bronze\/b is gone.*--stack-name pp-dw-bronze-b\n$/),
  });
});
