// Simulates AWS for a dataset that misses a date, and for reuse, `lake plan` and `lake status --accept`.
import { loadProject } from "../../lib/config/read/load-project";
import { synthesize } from "../support/assembly";
import { AwsError, FakeAws } from "../support/aws";
import { BUCKET, startPipeline } from "../support/deployment";
import { holdLock, prepare } from "../support/locks";
import { lake, query, succeeded, writeProject } from "../support/project";
import { expectRolesToMatchCalls, simulate } from "../support/simulation";

jest.setTimeout(900_000);

const aws = new FakeAws();
const project = writeProject({
  "config.json": { environments: { prod: {} } },
  "bronze/a": { source_url: "s3://partner/a.csv", pii_columns: ["v"], max_unchanged_days: 1 },
  "gold/log": { source_datasets: ["a"], temporal_config: { business_key: "k", changes: {} } },
  "gold/log/transform.sql": "SELECT k, v FROM a",
});
let synthesized;

prepare(async () => {
  await aws.start();
  synthesized = synthesize(project);
  await simulate(aws, synthesized);
});
holdLock("spark");
afterAll(() => aws.stop());

const deployed = (...args) => lake(project, [...args, "--env", "prod"], aws.env);
const alerts = () => aws.called("Publish").filter(({ Subject }) => Subject.endsWith("needs attention"));
const storedKeys = async () =>
  (await query(project, "SELECT k FROM pp_dw_gold.log ORDER BY k", ["--warehouse", `s3://${BUCKET}`], aws.env)).map(
    ({ k }) => k,
  );

/** Starts the pipeline without the CLI, as a schedule does, so that no repair follows. */
async function runUnattended(day, text) {
  const path = `${BUCKET}/uploads/a/${day}/a.csv`;
  await aws.fetch("s3", `/${path}`, { method: "PUT", body: text });
  const input = { date: `2026-01-0${day}`, sources: { "bronze/a": `s3://${path}` } };
  return (await (await startPipeline(aws, `day-${day}`, input)).ended()).status;
}

test("a run after a failed day alerts that the history missed a partial file", async () => {
  expect(await runUnattended(1, "k,v\n1,ann")).toBe("SUCCEEDED");
  const { StartJobRun } = aws.handlers;
  aws.handlers.StartJobRun = (input) => {
    if (input.JobName === "pp-dw-gold-log") throw new AwsError("AccessDeniedException");
    return StartJobRun(input);
  };
  expect(await runUnattended(2, "k,v\n2,bob")).toBe("FAILED");
  aws.handlers.StartJobRun = StartJobRun;
  expect(await runUnattended(3, "k,v\n3,cy")).toBe("SUCCEEDED");

  expect(alerts().map(({ Message }) => Message)).toEqual([
    expect.stringMatching(/missed 1 date before this one, from 2026-01-02 on.*lake run gold\/log --env prod/),
  ]);
  expect(await deployed("status")).toMatchObject({ code: 1, stdout: expect.stringMatching(/gold\/log +stale/) });
  expect(await storedKeys()).toEqual(["1", "3"]);
});

test("lake run reuses an unchanged source, alerts of it, and repairs the history from raw", async () => {
  const source = `a=s3://${BUCKET}/uploads/a/3/a.csv`;
  const { datasets } = JSON.parse(
    succeeded(await deployed("run", "--date", "2026-01-05", "--source", source, "--json")),
  );
  expect(datasets).toMatchObject([{ reused: true, rows: 1 }, { revised_dates: ["2026-01-02"] }]);
  expect(alerts().at(-1).Message).toContain("the same content since 2026-01-03");
  expect(await storedKeys()).toEqual(["1", "2", "3"]);
});

test("the dates that a restore of bronze makes stale can be accepted", async () => {
  succeeded(await deployed("restore", "log", "--undo"));
  succeeded(await deployed("restore", "bronze/a", "--version", "1"));
  expect(await deployed("status")).toMatchObject({ code: 1, stdout: expect.stringMatching(/gold\/log +stale/) });
  expect(succeeded(await deployed("status", "--accept", "log"))).toMatch(/gold\/log +ok/);
  await expectRolesToMatchCalls(aws, synthesized, loadProject(project).datasets);
});

test("lake plan only reads the deployed tables, and masks personal data", async () => {
  writeProject({ "gold/log/transform.sql": "SELECT k, upper(v) AS v FROM a" }, project);
  const earlierCalls = aws.calls.length;
  const output = succeeded(await deployed("plan"));
  expect(output).toMatch(/gold\/log +0 keys with a new version, 1 new/);
  expect(output).not.toMatch(/bob/i);
  const calls = aws.calls.slice(earlierCalls);
  const isRead = ({ method, operation }) => ["GET", "HEAD"].includes(method) || /^Get/.test(operation ?? "");
  expect(calls.filter((call) => !isRead(call))).toEqual([]);
});
