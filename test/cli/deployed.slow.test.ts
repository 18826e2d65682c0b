// Tests the CLI on a mock of a deployed environment, where moto's Step Functions interpreter runs the executions.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { ACCOUNT, REGION } from "../support/assembly";
import { BUCKET, ended } from "../support/deployment";
import { allows } from "../support/iam";
import { aws, execute, fail, fake, gate, project, store, synthesized } from "../support/mock-pipeline";
import {
  bronze,
  CLI,
  lake,
  start,
  startLake,
  succeeded,
  temporaryFolder,
  until,
  writeProject,
} from "../support/project";

describe("lake run --env", () => {
  const run = (...args) => ["run", "--env", "prod", ...args];

  test("uploads a source, keeps a URL's secret out of the execution, and reports each dataset", async () => {
    fake.behaviour = { "gold/both": () => ({ new: 1, changed: 1, expired: 0, unchanged: 0 }) };
    const sources = [
      "--source",
      `a=${join(project, "march.csv")}`,
      "--source",
      "b=https://example.org/b.csv?key=hidden",
    ];
    const result = await lake(project, run("a", "b", "--date", "2026-03-01", "--force", ...sources), aws.env);
    expect(succeeded(result)).toContain("✔ gold/both      New: 1 | Changed: 1 | Expired: 0 | Total: 2");
    expect(fake.jobs[0]).toMatchObject({ date: "2026-03-01", force: true });
    const uploaded = (url) => aws.fetch("s3", url.replace("s3:/", ""));
    const sourceOf = (dataset) => fake.jobs.find(({ id }) => id === dataset).sources[dataset];
    expect(await uploaded(sourceOf("bronze/a"))).toBe("one\n1\n");
    expect(await uploaded(sourceOf("bronze/b"))).toBe("https://example.org/b.csv?key=hidden");
    expect(JSON.stringify([aws.called("StartExecution"), fake.jobs, result])).not.toContain("hidden");
  });

  test("reports the full result when the result was shortened for the state machine", async () => {
    fake.behaviour["bronze/alone"] = async ({ run_id }) => {
      const full = { id: "bronze/alone", status: "succeeded", rows: 2, warnings: ["first", "last"] };
      await store(`runs/bronze/alone/full/${run_id}.json`, JSON.stringify(full));
      return { warnings: ["first"], is_shortened: true };
    };
    const { datasets } = JSON.parse(succeeded(await lake(project, run("alone", "--json"), aws.env)));
    expect(datasets[0].warnings).toEqual(["first", "last"]);
  });

  test("says why a dataset failed and what was skipped", async () => {
    fake.behaviour = { "bronze/a": fail("The site answered 404") };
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

  test("a restore runs only its own dataset, and status counts a crashed job as a failure only if the job was a load", async () => {
    const table = { name: "a", rows: 2, restored_version: 3, restored_load: { run_date: "2026-01-05" } };
    fake.behaviour = { "bronze/a": ({ action }) => (action === "restore" ? { tables: [table] } : fail("Unsound")()) };
    const args = ["restore", "a", "--timestamp", "2026-01-05 12:00+01:00", "--dry-run", "--env", "prod"];
    expect(succeeded(await lake(project, args, aws.env))).toContain(
      "bronze/a  back to version 3, the load for 2026-01-05",
    );
    expect(fake.jobs).toMatchObject([
      { id: "bronze/a", action: "restore", dry_run: true, to: { timestamp: "2026-01-05T11:00:00.000Z" } },
    ]);

    fake.behaviour["bronze/alone"] = () => ({ end: { JobRunState: "TIMEOUT" } });
    await Promise.all([
      execute("unsound", { datasets: ["a"], action: "check" }),
      execute("late", { datasets: ["alone"] }),
    ]);
    // An earlier release started jobs with these arguments.
    fake.runs.push({
      ...fake.runs.at(-1),
      JobName: "pp-dw-bronze-a",
      JobRunState: "FAILED",
      Arguments: { "--lake-run": '{"action":"check"}' },
    });
    const { datasets } = JSON.parse(
      (await lake(project, ["status", "a", "alone", "--env", "prod", "--json"], aws.env)).stdout,
    );
    expect(datasets.map(({ status }) => status)).toEqual(["never loaded", "failed"]);
    expect(datasets[1].last_run.reason).toBe("Glue reports TIMEOUT.");
  });

  test("names a dataset that is not deployed yet", async () => {
    const { code, stderr } = await lake(writeProject({ "bronze/new": bronze() }), run("new"), aws.env);
    expect([code, stderr]).toEqual([1, expect.stringContaining('"bronze/new" is not a deployed dataset.')]);
  });

  test("Ctrl-C stops the execution", async () => {
    const held = gate();
    fake.behaviour = { "bronze/alone": held.wait };
    const { child, output, done } = startLake(project, run("alone"), aws.env);
    await until(() => output.stderr.includes("bronze/alone: running on Glue"));
    child.kill("SIGINT");
    expect(await done).toMatchObject({ code: 130, stderr: expect.stringContaining("The run on AWS was stopped") });
    expect(aws.called("StopExecution")[0].executionArn).toContain(fake.jobs[0].run_id);
    held.open();
  });

  test("survives a 503 during an upload, and a network outage that outlasts the SDK's retries", async () => {
    let refusals = 1;
    let drops = 7;
    aws.fault = ({ method, url, operation, input }) => {
      if (method === "PUT" && url.includes("/uploads/") && refusals-- > 0) return { status: 503, type: "SlowDown" };
      if (operation === "GetExecutionHistory" && input.reverseOrder && drops-- > 0) return {};
    };
    const result = await lake(project, run("alone", "--source", `alone=${join(project, "march.csv")}`), aws.env);
    expect([result.code, refusals < 0, drops < 0]).toEqual([0, true, true]);
    expect(result.stderr).toMatch(/^(bronze\/alone: .*\n)+$/);
    expect(await aws.fetch("s3", fake.jobs[0].sources["bronze/alone"].replace("s3:/", ""))).toBe("one\n1\n");
  });

  /** Returns an environment that takes its credentials from a profile file instead of from variables. */
  function profile(text) {
    const file = join(temporaryFolder(), "credentials");
    writeFileSync(file, text);
    return {
      ...aws.env,
      AWS_SHARED_CREDENTIALS_FILE: file,
      AWS_ACCESS_KEY_ID: undefined,
      AWS_SECRET_ACCESS_KEY: undefined,
    };
  }
  const keys = (id, name = "default") => `[${name}]\naws_access_key_id=${id}\naws_secret_access_key=testing\n`;

  test.each([
    ["renewed", 0, /bronze\/alone: 2 rows/],
    ["first", 1, /The run continues on AWS, .* have expired.*\n.*lake status --env prod\n {2}Execution: arn:.*\n$/],
  ])(
    "when credentials expire during a run, the CLI reloads them and finds the %s credentials",
    async (id, code, stderr) => {
      const held = gate();
      const env = profile(keys("first"));
      fake.behaviour = { "bronze/alone": held.wait };
      const { done } = startLake(project, run("alone"), env);
      await until(() => fake.jobs.length);
      writeFileSync(env.AWS_SHARED_CREDENTIALS_FILE, keys(id));
      aws.fault = ({ user }) => user === "first" && { status: 400, type: "ExpiredTokenException" };
      held.open();
      expect(await done).toMatchObject({ code, stderr: expect.stringMatching(stderr) });
      expect(aws.called("StopExecution")).toEqual([]);
      await ended(aws, `arn:aws:states:${REGION}:${ACCOUNT}:execution:pp-dw-pipeline:${fake.jobs[0].run_id}`);
    },
  );

  test("a profile that needs MFA prompts once in a terminal, and otherwise explains what to do", async () => {
    const device = `arn:aws:iam::${ACCOUNT}:mfa/ann`;
    const env = profile(
      `${keys("ann", "base")}[default]\nsource_profile=base\nrole_arn=arn:aws:iam::${ACCOUNT}:role/lake\nmfa_serial=${device}\n`,
    );
    expect(await lake(project, run("alone"), env)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(
        /^The AWS profile needs an MFA code for arn:.*ann\. Type it at a terminal, or .*\n$/,
      ),
    });

    const terminal = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))";
    const { child, output, done } = start("python3", ["-c", terminal, process.execPath, CLI, ...run("alone")], {
      cwd: project,
      env,
    });
    await until(() => output.stdout.includes(`MFA code for ${device}: `));
    child.stdin.write("123456\n");
    expect(succeeded(await done)).toContain("bronze/alone");
    expect(aws.called("AssumeRole")).toMatchObject([{ SerialNumber: device, TokenCode: "123456" }]);
    expect(aws.calls.filter(({ user }) => user === "ann")).toHaveLength(1);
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
  ])("a setup problem is reported in one line: %#", async (name, env, prod, message) => {
    const other = writeProject({ "config.json": { environments: { prod } }, "bronze/a": bronze() });
    expect(await lake(other, ["run", "--env", name], { ...aws.env, ...env })).toEqual({
      code: 1,
      stdout: "",
      stderr: expect.stringMatching(message),
    });
  });
});

test("a time travel query makes only calls that the analysts' policy allows", async () => {
  const sql = "SELECT * FROM pp_dw_gold.both FOR VERSION AS OF 0";
  expect((await lake(project, ["query", sql, "--env", "prod"], aws.env)).stderr).toMatch(/never loaded|no version/);
  const policies = synthesized.resources("EtlCoreStack", "IAM::ManagedPolicy").filter(({ Roles }) => !Roles);
  const needs = aws.calls.map(({ service, operation, input, url }) => {
    if (service !== "s3") return `${service}:${operation} arn:aws:glue:${REGION}:${ACCOUNT}:database/${input.Name}`;
    const [, path] = /^\/(.*?)\/?(\?|$)/.exec(url);
    return `s3:${path === BUCKET ? "ListBucket" : "GetObject"} arn:aws:s3:::${path}`;
  });
  expect(new Set(aws.calls.map(({ service }) => service))).toEqual(new Set(["sts", "glue", "s3"]));
  for (const need of new Set(needs.filter((call) => !call.startsWith("sts:GetCallerIdentity"))))
    expect([need, await allows(policies, ...need.split(" "))]).toEqual([need, true]);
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
    stdout: expect.stringMatching(/bronze\/b was removed.*--stack-name pp-dw-bronze-b\n$/),
  });
  const emptied = await lake(writeProject({}), ["doctor", "--env", "prod"], aws.env);
  expect(emptied.stdout).toContain("pp-dw-EtlPipelineStack still runs their schedules");
});
