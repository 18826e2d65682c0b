import { ACCOUNT, REGION, synthesize } from "../support/assembly";
import { AwsError, FakeAws } from "../support/aws";
import { BUCKET, deploy, ended, fakeGlue, startPipeline } from "../support/deployment";
import { allows } from "../support/iam";
import { bronze, writeProject } from "../support/project";

const kafka = { bootstrap_servers: "127.0.0.1:9", topic: "a", max_lag_minutes: 10 };
const network = (subnet_id) => ({ subnet_id, availability_zone: "us-east-1a", security_group_ids: ["sg-0a1b2c3d"] });
const events = { kafka, continuous: true, network: network("subnet-11111111"), pii_columns: ["email"] };
const project = writeProject({
  "config.json": { environments: { prod: {}, dev: {} } },
  "bronze/events": events,
  "bronze/resized": { ...events, data_size_category: "xsmall" },
  "bronze/moved": { ...events, network: network("subnet-22222222") },
  "bronze/daily": bronze(),
  "bronze/archive": bronze({ backfill_timeout_minutes: 2000 }),
});
const prod = synthesize(project);
const dev = synthesize(project, "dev");
const jobOf = (name, { resources } = prod) => resources(`bronze-${name}`, "Glue::Job")[0];
const arn = (service, resource) => `arn:aws:${service}:${REGION}:${ACCOUNT}:${resource}`;
const schedule = prod.resources("EtlPipelineStack", "Scheduler::Schedule").find(({ Name }) => Name === "run-events");
const LEASE = `${BUCKET}/runs/bronze/events/_lease`;

test("a continuous job has no timeout, and a schedule that restarts it", () => {
  const job = jobOf("events");
  expect([job.Command.Name, job.Timeout]).toEqual(["gluestreaming", undefined]);
  expect(job.DefaultArguments["--lake-continuous"]).toBe(job.Name);
  expect(JSON.parse(schedule.Target.Input)).toEqual({ id: "bronze/events", job: job.Name, continuous: true });
});

test("the lag alarm fires when any round is too far behind, and when the job reports no metric", () => {
  expect(prod.resources("EtlPipelineStack", "CloudWatch::Alarm")).toContainEqual(
    expect.objectContaining({
      MetricName: "SecondsBehind",
      Statistic: "Maximum",
      Threshold: 600,
      TreatMissingData: "breaching",
    }),
  );
});

test("in an environment with schedules disabled, a continuous job ends like any other job", () => {
  const job = jobOf("events", dev);
  expect([job.Timeout, job.DefaultArguments["--lake-continuous"]]).toEqual([60, undefined]);
});

test("a run may still read its job after a deploy has turned continuous off", async () => {
  const job = arn("glue", `job/${jobOf("events", dev).Name}`);
  expect(await allows(dev.policies("bronze-events"), "glue:GetJob", job)).toBe(true);
});

test("changing the workers or the network changes the job's fingerprint", () => {
  const fingerprints = ["events", "resized", "moved"].map((name) => jobOf(name).DefaultArguments["--lake-fingerprint"]);
  expect(new Set(fingerprints).size).toBe(3);
});

test("the size xsmall has G.025X workers", () => {
  expect(jobOf("resized")).toMatchObject({ WorkerType: "G.025X", NumberOfWorkers: 2 });
});

test.each([
  ["bronze-events", "s3:GetObject", `arn:aws:s3:::${LEASE}`, true],
  ["bronze-events", "glue:GetConnection", arn("glue", "connection/pp-dw-bronze-events-network"), true],
  ["bronze-events", "glue:StartCrawler", arn("glue", "crawler/pp-dw-bronze-events-crawler"), true],
  ["bronze-events", "glue:StartCrawler", arn("glue", "crawler/pp-dw-bronze-moved-crawler"), false],
  ["EtlPipelineStack", "s3:PutObject", `arn:aws:s3:::${LEASE}`, true],
])("%s: %s on %s is allowed: %s", async (stack, action, resource, isAllowed) => {
  expect(await allows(prod.policies(stack), action, resource)).toBe(isAllowed);
});

test.each([
  ["_restart_1", true],
  ["_restart_52", true],
  ["_restart_52-driver", true],
  ["_restart_1-1", false],
  ["_restart_1_g-0a1b2c3d", false],
])("with pii_columns, the log stream <run>%s of a restarted job may be written: %s", async (suffix, isAllowed) => {
  const stream = `log-group:/aws-glue/jobs/pp-dw-bronze-events/error:log-stream:jr_${"0f".repeat(32)}${suffix}`;
  expect(await allows(prod.policies("bronze-events"), "logs:PutLogEvents", arn("logs", stream))).toBe(isAllowed);
});

describe("the state machines, executed by moto", () => {
  const aws = new FakeAws();
  let deployed;
  beforeAll(async () => {
    await aws.start();
    deployed = await deploy(aws, prod);
  });
  afterAll(() => aws.stop());
  beforeEach(() => {
    Object.assign(aws, { calls: [], fault: () => undefined });
    fakeGlue(aws, deployed, { crawl: () => undefined, runJob });
  });

  async function runJob({ Name }, { "--lake-run": text }) {
    if (!text) return;
    const key = `runs/bronze/${Name.split("-").at(-1)}/${JSON.parse(atob(text)).run_id}.json`;
    await aws.fetch("s3", `/${BUCKET}/${key}`, { method: "PUT", body: '{"status": "succeeded", "crawl": []}' });
  }

  async function fireSchedule(name) {
    const { Arn: stateMachineArn, Input: input } = schedule.Target;
    const { executionArn } = await aws.call("states", "StartExecution", { stateMachineArn, name, input });
    const { status, cause } = await ended(aws, executionArn);
    return cause || status;
  }

  const rejectJobStart = (type) => {
    aws.handlers.StartJobRun = () => Promise.reject(new AwsError(type));
  };
  const writtenPaths = () => aws.calls.filter(({ method }) => method === "PUT").map(({ url }) => url);

  test("the schedule renews the lease of a job that is running already", async () => {
    rejectJobStart("ConcurrentRunsExceededException");
    expect([await fireSchedule("running"), writtenPaths()]).toEqual(["SUCCEEDED", [`/${LEASE}`]]);
  });

  test("the schedule starts the job even if the lease cannot be written", async () => {
    aws.fault = ({ method }) => method === "PUT" && { status: 403, type: "AccessDenied" };
    expect(await fireSchedule("denied")).toBe("SUCCEEDED");
    expect(aws.called("StartJobRun")).toEqual([{ JobName: "pp-dw-bronze-events" }]);
  });

  test("a job that cannot be started fails the pipeline immediately, and the schedule sends no alert", async () => {
    rejectJobStart("EntityNotFoundException");
    expect(await fireSchedule("gone")).toBe("SUCCEEDED");
    const execution = await startPipeline(aws, "asked", { datasets: ["events"] });
    expect((await execution.ended()).status).toBe("FAILED");
    expect(writtenPaths().filter((url) => url.includes("_requests"))).toEqual([]);
    expect(aws.called("Publish").map(({ Message }) => Message)).toEqual([
      expect.stringContaining("Glue.EntityNotFoundException"),
    ]);
  });

  test.each([
    ["load", "archive", undefined],
    ["backfill", "archive", 2000],
    ["import", "daily", 480],
  ])("the action %s on %s overrides the job's timeout with %s", async (action, name, minutes) => {
    const execution = await startPipeline(aws, action, { datasets: [name], action });
    expect((await execution.ended()).status).toBe("SUCCEEDED");
    expect(aws.called("StartJobRun").map(({ Timeout }) => Timeout)).toEqual([minutes]);
  });
});
