// Tests scheduled executions on moto's interpreter, and the function that finds overdue datasets.
import { join } from "node:path";
import { ACCOUNT, REGION } from "../support/assembly";
import { BUCKET, ended, startPipeline } from "../support/deployment";
import { allows } from "../support/iam";
import {
  alerts,
  aws,
  execute,
  fail,
  fake,
  gate,
  inSequence,
  ran,
  store,
  synthesized,
  targetOf,
  today,
} from "../support/mock-pipeline";
import { CHECKOUT, start, succeeded, until } from "../support/project";

const firing = (schedule, time, datasets = ["bronze/alone"]) => ({ datasets, schedule, time });
const dates = () => fake.jobs.map(({ date, today }) => [date, today]);
const runIds = () => fake.jobs.map(({ run_id }) => run_id);

test("a schedule runs on its scheduled day, and only once even if it is delivered repeatedly", async () => {
  const times = ["2026-03-01T23:59:00Z", "2026-03-01T23:59:00Z", "2026-03-02T23:59:00Z", "2026-03-01T23:59:00Z"];
  for (const [index, time] of times.entries())
    expect((await execute(`delivery-${index}`, firing("daily", time))).status).toBe("SUCCEEDED");
  expect(fake.jobs.map(({ date, today }) => [date, today])).toEqual([
    ["2026-03-01", "2026-03-01"],
    ["2026-03-02", "2026-03-02"],
  ]);
});

test("scheduled maintenance reaches every dataset, even if one fails or was never loaded", async () => {
  fake.behaviour = { "bronze/a": fail("No"), "bronze/b": () => ({ status: "skipped" }) };
  const { Input } = targetOf("maintenance");
  await execute("upkeep", JSON.parse(Input.replace(/<aws.*?>/, "2026-03-01T03:00:00Z")));
  expect(fake.jobs.map(({ action }) => action)).toEqual(Array(6).fill("maintain"));
});

test("a failed execution runs when it is restarted with its input, and on a later day loads that day", async () => {
  fake.behaviour = { "bronze/alone": inSequence(fail("No")) };
  const first = firing("restarted", "2026-03-01T06:00:00Z");
  expect((await execute("failed", first)).status).toBe("FAILED");
  await execute("next-day", firing("restarted", "2026-03-02T06:00:00Z"));
  expect((await execute("restart", first)).status).toBe("SUCCEEDED");
  expect(await execute("duplicate", first)).toMatchObject({ status: "SUCCEEDED", output: "[]" });
  expect(runIds()).toEqual(["failed", "next-day", "restart"]);
  expect(dates()[2]).toEqual([today(), today()]);
});

test("only the latest execution of a frequent schedule waits, and the longest-waiting execution runs next", async () => {
  const held = gate();
  fake.behaviour = { "bronze/alone": held.wait };
  const fast = (minute) => firing("fast", `2026-03-01T06:0${minute}:00Z`);
  /** Starts an execution, and resolves once the execution has tried to claim first place in the lock queue. */
  const queue = async (name, input) => {
    const queuedCount = () =>
      new Set(aws.called("PutItem").flatMap(({ Item }) => (Item.id.S.startsWith("first") ? Item.holder.S : []))).size;
    const before = queuedCount();
    const execution = await startPipeline(aws, name, input);
    await until(() => queuedCount() > before);
    return execution;
  };
  const running = await queue("fast-0", fast(0));
  await until(() => fake.jobs.length);
  const superseded = await queue("fast-1", fast(1));
  const waiting = [
    await queue("person", { datasets: ["alone"] }),
    await queue("other-schedule", firing("slow", "2026-03-01T06:00:00Z")),
    await queue("fast-2", fast(2)),
  ];
  expect(JSON.parse((await superseded.ended()).output)).toEqual([{ id: "bronze/alone", status: "superseded" }]);
  const manualRunIsFirst = async () => {
    const Key = { id: { S: "first in line for bronze/alone" } };
    const { Item } = await aws.call("dynamodb", "GetItem", { TableName: "TurnsF7D960B6", Key });
    return (await aws.call("states", "DescribeExecution", { executionArn: Item.holder.S })).input.includes("person");
  };
  await until(manualRunIsFirst, 30);
  held.open();
  for (const execution of [running, ...waiting]) expect((await execution.ended()).status).toBe("SUCCEEDED");
  expect([runIds().slice(0, 2), runIds().slice(2).sort()]).toEqual([
    ["fast-0", "person"],
    ["fast-2", "other-schedule"],
  ]);
});

describe("a download that the publisher refuses", () => {
  const refused = () => ({ status: "failed", reason: "The site answered 503", transient: "source" });
  // The day is in the future, so the retry cutoff has not passed, whenever the test runs.
  const DAY = "2999-01-01";
  const started = () =>
    aws
      .called("StartExecution")
      .filter(({ stateMachineArn, name }) => stateMachineArn.endsWith("pipeline") && name.length === 36);
  /** Waits for the execution that was started as the given retry attempt to end, and returns it. */
  const attempt = async (number) => {
    const { stateMachineArn, name } = await until(() =>
      started().find(({ input }) => JSON.parse(input).attempt === number),
    );
    return ended(aws, `${stateMachineArn.replace("stateMachine", "execution")}:${name}`);
  };

  test("is retried later with its downstream datasets, and blocks nothing in the meantime", async () => {
    fake.behaviour = { "bronze/a": inSequence(refused) };
    const first = await execute("refused", firing("patient", `${DAY}T06:00:00Z`, ["bronze/a", "bronze/b"]));
    expect(first.status).toBe("SUCCEEDED");
    expect(Object.fromEntries(JSON.parse(first.output).map(({ id, status }) => [id, status]))).toEqual({
      "bronze/a": "skipped for now",
      "bronze/b": "succeeded",
      "silver/from-a": "skipped",
      "silver/from-b": "succeeded",
      "gold/both": "skipped",
    });
    expect((await attempt(1)).status).toBe("SUCCEEDED");
    // The job refuses to download when "today" has moved past the date.
    expect(fake.jobs.slice(3)).toMatchObject(
      ["bronze/a", "silver/from-a", "gold/both"].map((id) => ({ id, date: DAY, today: today() })),
    );
    expect(alerts()).toEqual([]);
  });

  test("alerts after the last attempt, or immediately when the day is nearly over", async () => {
    fake.behaviour = { "bronze/alone": refused };
    await execute("fourth", { ...firing("hopeless", `${DAY}T06:00:00Z`), attempt: 3 });
    expect((await attempt(4)).status).toBe("FAILED");
    expect((await execute("late", firing("late", "2026-03-01T23:00:00Z"))).status).toBe("FAILED");
    expect([ran().length, started().length]).toEqual([3, 1]);
    expect(alerts()).toEqual(Array(2).fill(expect.stringContaining("The site answered 503")));
  });

  test("is not retried if the schedule has fired again", async () => {
    await execute("newer", firing("hourly", `${DAY}T07:00:00Z`));
    await execute("older", { ...firing("hourly", `${DAY}T06:00:00Z`), attempt: 1 });
    expect(runIds()).toEqual(["newer"]);
  });
});

describe("the deployed overdue check", () => {
  const [{ Code, Role }] = synthesized.resources("EtlPipelineStack", "Lambda::Function");
  const code = join(synthesized.assembly.directory, `asset.${Code.S3Key.replace(".zip", "")}`, "index.js");
  const writeMarker = (id, marker, hoursAgo) =>
    store(`runs/${id}/${marker}`, new Date(Date.now() - hoursAgo * 3_600_000).toISOString());
  const check = async (datasets?) => {
    const input = JSON.stringify({ ...JSON.parse(targetOf("watch").Input), ...(datasets && { datasets }) });
    const call = ["-e", "require(process.argv[1]).handler(JSON.parse(process.argv[2]))", code, input];
    const env = { ...aws.env, NODE_PATH: join(CHECKOUT, "node_modules") };
    return JSON.parse(succeeded(await start(process.execPath, call, { env }).done));
  };
  const daily = (id) => ({
    id,
    schedule: { expression: "rate(1 day)", enabled: true },
    timeout_minutes: 60,
    sources: [],
  });

  test("counts a monthly dataset as overdue once its next load has been missed", async () => {
    await writeMarker("bronze/alone", "_succeeded", 0);
    expect(await check()).toMatchObject({ Overdue: 0 });
    await writeMarker("bronze/alone", "_succeeded", 32 * 24);
    expect(await check()).toMatchObject({
      Overdue: 1,
      datasets: "bronze/alone",
      _aws: { CloudWatchMetrics: [{ Namespace: "medallion-lake/pp-dw", Metrics: [{ Name: "Overdue" }] }] },
    });
  });

  test("alerts once for each dataset, and allows five more hours while a download is being retried", async () => {
    const datasets = [daily("bronze/x"), daily("bronze/y")];
    await Promise.all([
      writeMarker("bronze/x", "_succeeded", 29),
      writeMarker("bronze/y", "_succeeded", 29),
      writeMarker("bronze/y", "_unavailable", 1),
    ]);
    await check(datasets);
    await check(datasets);
    await writeMarker("bronze/y", "_succeeded", 31);
    expect(await check(datasets)).toMatchObject({ Overdue: 2 });
    expect(alerts()).toEqual(
      ["x", "y"].map((name) => `Now overdue: bronze/${name}\n\nSee why: lake status --env prod`),
    );

    const policies = synthesized.policies("EtlPipelineStack").filter(({ Roles }) => Role.endsWith(Roles[0]));
    for (const [action, resource] of [
      ["s3:GetObject", `arn:aws:s3:::${BUCKET}/runs/bronze/y/_unavailable`],
      ["s3:GetObject", `arn:aws:s3:::${BUCKET}/runs/_overdue`],
      ["s3:PutObject", `arn:aws:s3:::${BUCKET}/runs/_overdue`],
      ["sns:Publish", `arn:aws:sns:${REGION}:${ACCOUNT}:pp-dw-alerts`],
    ])
      expect([action, await allows(policies, action, resource)]).toEqual([action, true]);
  });
});
