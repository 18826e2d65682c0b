// Deploys a small project to the mock AWS, with Glue jobs that each test controls. Importing this file adds the hooks.
import { synthesize } from "./assembly";
import { FakeAws } from "./aws";
import { BUCKET, deploy, fakeGlue, startPipeline } from "./deployment";
import { holdLock } from "./locks";
import { bronze, silver, writeProject } from "./project";

export const project = writeProject({
  "bronze/a": bronze(),
  "bronze/b": bronze(),
  "bronze/alone": bronze({ schedule: { expression: "cron(0 6 1 * ? *)" } }),
  ...silver("from-a", ["a"]),
  ...silver("from-b", ["b"]),
  "gold/both": { source_datasets: ["from-a", "from-b"], temporal_config: { business_key: "one" } },
  "gold/both/transform.sql": "SELECT 1 AS one",
  "march.csv": "one\n1\n",
});
export const synthesized = synthesize(project);
export const aws = new FakeAws();
export const fake = {
  /** Maps a dataset's id to a function that its mock job calls. By default, a job just succeeds. */
  behaviour: {},
  crawl: (_crawler) => undefined,
  /** Events such as "start bronze/a <run id>" and "end …", in order. */
  events: [],
  jobs: [],
  /** The job runs, as Glue's API reports them. */
  runs: [],
};
let deployed;

holdLock("other");

beforeAll(async () => {
  await aws.start();
  deployed = await deploy(aws, synthesized);
});
afterAll(() => aws.stop());
beforeEach(() => {
  Object.assign(aws, { calls: [], fault: () => undefined });
  Object.assign(fake, { behaviour: {}, crawl: () => undefined, events: [], jobs: [] });
  fake.runs = fakeGlue(aws, deployed, { crawl: (crawler) => fake.crawl(crawler), runJob });
});

async function runJob({ Name }, { "--lake-run": text }) {
  const id = Name.replace(/^pp-dw-(\w+)-/, "$1/");
  const run = JSON.parse(atob(text));
  const number = fake.jobs.push({ id, ...run });
  fake.events.push(`start ${id} ${run.run_id}`);
  const { end, ...extra } = (await fake.behaviour[id]?.(run)) ?? {};
  const result = {
    format: 1,
    id,
    action: run.action,
    started_at: new Date(Date.UTC(2026, 0, 1, 0, 0, number)).toISOString(),
    status: "succeeded",
    rows: 2,
    tables: [{ name: "t", read: 2, rows: 2, quarantined: 0, rescued: 0 }],
    crawl: [],
    ...extra,
  };
  if (!end) await store(`runs/${id}/${run.run_id}.json`, JSON.stringify(result));
  fake.events.push(`end ${id} ${run.run_id}`);
  if (result.status === "failed") throw new Error(`LakeError: ${result.reason}`);
  return end;
}

export const store = (key, body) => aws.fetch("s3", `/${BUCKET}/${key}`, { method: "PUT", body });
export const execute = async (name, input) => (await startPipeline(aws, name, input)).ended();
export const ran = () => fake.jobs.map(({ id }) => id).sort();
export const alerts = () => aws.called("Publish").map(({ Message }) => Message);
export const today = () => new Date().toISOString().slice(0, 10);

/** Returns a job that crashes and writes no result. */
export const fail = (message) => () => Promise.reject(new Error(message));

/** Returns a job that performs the next step on each run, and succeeds once no steps remain. */
export const inSequence =
  (...steps) =>
  () =>
    steps.shift()?.();

export const targetOf = (name) =>
  synthesized.resources("EtlPipelineStack", "Scheduler::Schedule").find(({ Name }) => Name === name).Target;

export function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { wait: () => opened, open };
}
