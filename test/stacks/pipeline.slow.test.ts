// Runs the synthesized state machines on moto's interpreter.
import { setTimeout } from "node:timers/promises";
import { loadProject } from "../../lib/config/read/load-project";
import { maxHistoryEvents } from "../../lib/stacks/pipeline/limits";
import { ACCOUNT, REGION } from "../support/assembly";
import { AwsError } from "../support/aws";
import { BUCKET, startPipeline } from "../support/deployment";
import { allows } from "../support/iam";
import {
  alerts,
  aws,
  execute,
  fail,
  fake,
  gate,
  inSequence,
  project,
  ran,
  synthesized,
  today,
} from "../support/mock-pipeline";
import { until } from "../support/project";

describe("the state machine", () => {
  test("runs everything with one id and date, runs independent jobs in parallel, and does not crawl unchanged tables", async () => {
    const waitForThreeJobs = () => until(() => fake.jobs.length >= 3, 30).then(() => undefined);
    fake.behaviour = { "bronze/a": waitForThreeJobs, "bronze/b": waitForThreeJobs, "bronze/alone": waitForThreeJobs };
    const execution = await execute("all");
    expect([execution.status, execution.cause]).toEqual(["SUCCEEDED", undefined]);
    expect(JSON.parse(execution.output).map(({ status }) => status)).toEqual(Array(6).fill("succeeded"));
    expect(fake.jobs.map(({ id, sources, ...run }) => run)).toEqual(
      Array(6).fill({
        run_id: "all",
        date: today(),
        today: today(),
        now: expect.stringContaining(`${today()}T`),
        force: false,
        no_reuse: false,
        full_refresh: false,
        repair_follows: false,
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
      expect(fake.events.indexOf(`end ${source} all`)).toBeLessThan(fake.events.indexOf(`start ${reader} all`));
    }
    expect([aws.called("StartCrawler"), alerts()]).toEqual([[], []]);
    const history = await aws.call("states", "GetExecutionHistory", { executionArn: execution.executionArn });
    expect(history.events.length).toBeLessThan(maxHistoryEvents(loadProject(project)));
  });

  test("runs only the named datasets and their downstream datasets, on the given date", async () => {
    expect((await execute("some", { datasets: ["a"], date: "2026-01-05" })).status).toBe("SUCCEEDED");
    expect(ran()).toEqual(["bronze/a", "gold/both", "silver/from-a"]);
    expect(new Set(fake.jobs.map(({ date }) => date))).toEqual(new Set(["2026-01-05"]));
  });

  test("gives a job only its own source, since all sources together may be too long for Base64", async () => {
    const long = (name) => `s3://bucket/${name.repeat(6000)}`;
    const sources = { "bronze/alone": long("x"), a: long("y") };
    expect((await execute("long", { datasets: ["alone"], sources })).status).toBe("SUCCEEDED");
    expect(fake.jobs[0].sources).toEqual({ "bronze/alone": long("x"), alone: "" });
  });

  test("rejects input that is not a list of deployed datasets", async () => {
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
    fake.behaviour = { "bronze/a": fail("The site answered 404 {'x'}"), "bronze/b": () => setTimeout(1500) };
    expect(await execute("broken")).toMatchObject({ status: "FAILED", cause: 'These datasets failed: ["bronze/a"]' });
    expect(ran()).toEqual(["bronze/a", "bronze/alone", "bronze/b", "silver/from-b"]);
    expect(alerts()).toEqual([
      expect.stringMatching(
        /^bronze\/a failed in run broken.*The site answered 404 \{'x'\}.*\/aws-glue\/jobs\/pp-dw-bronze-a\/error, stream jr_\d/s,
      ),
    ]);
  });

  test.each(["TIMEOUT", "STOPPED"])("a job that ends as %s has failed", async (JobRunState) => {
    fake.behaviour = { "bronze/alone": () => ({ end: { JobRunState } }) };
    expect((await execute(JobRunState, { datasets: ["alone"] })).status).toBe("FAILED");
    expect(alerts()).toEqual([expect.stringContaining(`The Glue job ended as ${JobRunState}.`)]);
  });

  test("a job that skips itself also skips its downstream datasets, and the execution succeeds", async () => {
    fake.behaviour = { "silver/from-a": () => ({ status: "skipped" }) };
    expect((await execute("skip", { datasets: ["a"] })).status).toBe("SUCCEEDED");
    expect(ran()).toEqual(["bronze/a", "silver/from-a"]);
  });

  test("busy and throttled starts are retried, and other errors are not", async () => {
    const rejectWith = (operation, ...types) => {
      const handler = aws.handlers[operation];
      aws.handlers[operation] = (input) =>
        types.length ? Promise.reject(new AwsError(types.shift())) : handler(input);
    };
    rejectWith("StartJobRun", "ConcurrentRunsExceededException", "AWSGlueException");
    rejectWith("StartCrawler", "CrawlerRunningException");
    fake.behaviour = { "bronze/alone": () => ({ crawl: ["pp-dw-bronze-alone-crawler"] }) };
    expect((await execute("busy", { datasets: ["alone"] })).status).toBe("SUCCEEDED");
    expect(["StartJobRun", "StartCrawler", "GetCrawler"].map((operation) => aws.called(operation).length)).toEqual([
      3, 2, 3,
    ]);

    rejectWith("StartJobRun", "AccessDeniedException");
    expect((await execute("denied", { datasets: ["alone"] })).status).toBe("FAILED");
    expect(alerts()).toEqual([expect.stringContaining("Glue.AccessDeniedException")]);
  });

  const failed = (reason, transient?) => () => ({ status: "failed", reason, transient });
  const lostWorkers = failed("Its message is left out.", "workers");
  const noCapacity = fail("Resource unavailable");

  test.each([
    ["no capacity, then lost workers", "load", [noCapacity, lostWorkers], 3, undefined],
    ["lost workers every time", "load", [lostWorkers, lostWorkers, lostWorkers], 3, "Its message is left out."],
    ["lost workers, then a crash", "load", [lostWorkers, fail("Out of memory")], 2, "Out of memory"],
    ["data that looks like a Glue error", "load", [failed('"Resource unavailable" is no date')], 1, "is no date"],
    ["a publisher error in a manual run", "load", [failed("The site answered 503", "source")], 1, "answered 503"],
    ["lost workers in a restore", "restore", [lostWorkers], 1, "Its message is left out."],
  ])("a job is retried only after a transient Glue error: %s", async (name, action, steps, attempts, alert) => {
    fake.behaviour = { "bronze/alone": inSequence(...steps) };
    const { status } = await execute(name.replace(/\W+/g, "-"), { datasets: ["alone"], action });
    expect([status, fake.jobs.length]).toEqual([alert ? "FAILED" : "SUCCEEDED", attempts]);
    expect(alerts()).toEqual(alert ? [expect.stringContaining(alert)] : []);
  });

  test.each([
    [
      { Status: "FAILED", ErrorMessage: "Internal Service Exception" },
      "pp-dw-bronze-alone-crawler failed: Internal Service Exception",
    ],
    [{ Status: "CANCELLED" }, "ended as CANCELLED"],
    [{}, "did not finish in 30 minutes"],
  ])("a crawl that ends as %j fails its dataset", async (lastCrawl, message) => {
    fake.behaviour = { "bronze/alone": () => ({ crawl: ["pp-dw-bronze-alone-crawler"] }) };
    fake.crawl = () => lastCrawl;
    expect((await execute(`crawl-${lastCrawl.Status}`, { datasets: ["alone"] })).status).toBe("FAILED");
    expect(alerts()).toEqual([expect.stringContaining(message)]);
  });

  test("an overlapping execution waits for the datasets that it shares, and for no others", async () => {
    const held = gate();
    fake.behaviour = { "silver/from-a": held.wait };
    const first = await startPipeline(aws, "first", { datasets: ["a"] });
    await until(() => fake.events.includes("start silver/from-a first"));
    const second = await startPipeline(aws, "second");
    await until(() => fake.events.includes("end bronze/alone second") && aws.called("GetItem").length >= 2);
    held.open();
    expect([(await first.ended()).status, (await second.ended()).status]).toEqual(["SUCCEEDED", "SUCCEEDED"]);
    const order = fake.events.filter((event) => !event.includes("alone")).map((event) => event.split(" ")[2]);
    expect(order).toEqual([...Array(6).fill("first"), ...Array(10).fill("second")]);
  });

  test("a stopped execution's lock is taken over", async () => {
    const held = gate();
    fake.behaviour = { "bronze/alone": ({ run_id }) => (run_id === "stopped" ? held.wait() : undefined) };
    const stopped = await startPipeline(aws, "stopped", { datasets: ["alone"] });
    await until(() => fake.jobs.length);
    await aws.call("states", "StopExecution", { executionArn: stopped.arn });
    const next = await startPipeline(aws, "next", { datasets: ["alone"] });
    // The next execution holds the lock while the stopped execution's job is still shutting down.
    await until(() => aws.called("StartJobRun").length >= 2);
    held.open();
    expect((await next.ended()).status).toBe("SUCCEEDED");
  });

  test("an execution that began before an update can still call the two nested state machines", async () => {
    const call = async (machine, input) => {
      const stateMachineArn = `arn:aws:states:${REGION}:${ACCOUNT}:stateMachine:pp-dw-${machine}`;
      const { executionArn } = await aws.call("states", "StartExecution", {
        stateMachineArn,
        name: "old",
        input: JSON.stringify(input),
      });
      return JSON.parse(
        await until(async () => (await aws.call("states", "DescribeExecution", { executionArn })).output, 20),
      );
    };
    const run = { run_id: "old", date: today(), sources: { a: "s3://a" }, action: "load" };
    expect(await call("turn", { group: "bronze/gone", holder: "arn" })).toEqual({ taken: true });
    expect(await call("dataset", { id: "bronze/a", job: "pp-dw-bronze-a", run })).toEqual({ status: "succeeded" });
    expect(fake.jobs).toEqual([{ id: "bronze/a", ...run }]);
  });

  test("the summary alert is still JSON when the cause holds quotes", async () => {
    const detail = await execute("quotes", { datasets: ["bronze/c"] });
    const [{ InputTransformer }] = synthesized.resources("EtlPipelineStack", "Events::Rule")[0].Targets;
    // This follows EventBridge's guide: a string is quoted but not escaped, and an object is inserted as JSON.
    const message = InputTransformer.InputTemplate.replace(/<(.*?)>/g, (_, name) => {
      const value = InputTransformer.InputPathsMap[name]
        .split(".")
        .slice(1)
        .reduce((part, key) => part[key], { detail });
      return typeof value === "string" ? `"${value}"` : JSON.stringify(value);
    });
    expect(JSON.parse(message)).toMatchObject({
      run: "quotes",
      cause: "WrongInput",
      detail: { cause: '"bronze/c" is not a deployed dataset.' },
    });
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
      "states:startExecution": ["dataset", "turn", "pipeline"].map((name) =>
        arn("states", `stateMachine:pp-dw-${name}`),
      ),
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
      // Only a project with a continuous job may write requests to S3. The simulation's project covers that case.
      for (const action of new Set(actions.filter((action) => action !== "s3:putObject"))) {
        for (const resource of resources[action] ?? resources[action.split(":")[0]])
          expect([action, await allows(policies, action, resource)]).toEqual([action, true]);
      }
      if (DefinitionString.includes("first in line"))
        expect(await allows(policies, "states:DescribeExecution", arn("states", "execution:pp-dw-turn:x"))).toBe(true);
      expect(await allows(policies, "glue:StartJobRun", arn("glue", "job/pp-dw-dev-gold-both"))).toBe(false);
    }
  });
});
