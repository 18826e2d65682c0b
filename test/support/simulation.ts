// Simulates a deployment without an AWS account. The synthesized assets, scripts, arguments and state machines run on
// moto, with only the libraries that Glue 5.0 has.
import { writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { GetObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { pythonEnvironment } from "../../lib/toolchain/python";
import { sparkToolchain, sparkVariables } from "../../lib/toolchain/spark";
import { s3Settings } from "../../lib/warehouse/open";
import { ACCOUNT, REGION } from "./assembly";
import { deploy, fakeGlue, publishAssets } from "./deployment";
import { allows } from "./iam";
import { start, temporaryFolder, until } from "./project";

const sharedJvms = new Map();
afterAll(async () => {
  for (const { child, done } of sharedJvms.values()) {
    child.stdin.end();
    await done;
  }
});

/** Deploys the assembly to the mock. Returns a list that collects the output of its jobs. */
export async function simulate(aws, synthesized) {
  const printed = [];
  let queue = Promise.resolve();
  await publishAssets(aws, synthesized);
  fakeGlue(aws, await deploy(aws, synthesized), {
    // Jobs run one at a time, except for continuous jobs.
    runJob(job, args) {
      if (args["--lake-continuous"]) return runOnFakeGlue(aws, job, args, printed);
      queue = queue.catch(() => {}).then(() => runOnFakeGlue(aws, job, args, printed));
      return queue;
    },
    crawl: (crawler) => registerTable(aws, crawler),
  });
  return printed;
}

/**
 * Runs a job as Glue does: downloads its script and zip, provides Spark, Delta and S3, and passes the arguments.
 * A streaming job starts its own JVM, as every job does on Glue. The other jobs share a JVM, which is much faster.
 */
async function runOnFakeGlue(aws, job, args, printed) {
  const scratch = temporaryFolder();
  const s3 = new S3Client({ endpoint: aws.url, forcePathStyle: true });
  const download = async (url) => {
    const { Body } = await s3.send(
      new GetObjectCommand({ Bucket: new URL(url).host, Key: new URL(url).pathname.slice(1) }),
    );
    writeFileSync(join(scratch, basename(url)), await Body.transformToByteArray());
    return join(scratch, basename(url));
  };
  const isStreaming = job.Command.Name === "gluestreaming";
  const toolchain = await sparkToolchain(await pythonEnvironment("glue"), ["s3", isStreaming ? "kafka" : "postgresql"]);
  const jobVariables = {
    ...aws.env,
    PYTHONPATH: (await Promise.all(args["--extra-py-files"].split(",").map(download))).join(":"),
    AWS_ACCESS_KEY_ID: job.Name,
  };
  const gateway = isStreaming ? {} : await sharedJvmFor(aws, toolchain, jobVariables);
  const glueArguments = ["--JOB_NAME", job.Name, "--JOB_RUN_ID", "jr_1", "--conf", "spark.glue=1"];
  const { code, stdout, stderr } = await start(
    toolchain.python,
    [await download(job.Command.ScriptLocation), ...Object.entries(args).flat(), ...glueArguments],
    { cwd: scratch, env: { ...glueVariables(aws, toolchain, scratch), ...jobVariables, ...gateway } },
  ).done;
  printed.push(stdout, stderr);
  if (code !== 0) throw new Error(stderr.trim().split("\n").at(-1));
}

function glueVariables(aws, toolchain, scratch) {
  const { LAKE_SPARK_SETTINGS, ...variables } = sparkVariables(
    toolchain,
    { scratch, log: join(scratch, "spark.log") },
    s3Settings({ region: REGION, endpoint: aws.url }),
  );
  const settings = Object.entries(JSON.parse(LAKE_SPARK_SETTINGS)).map(([key, value]) => `--conf '${key}=${value}'`);
  return { ...variables, PYTHONPATH: "", PYSPARK_SUBMIT_ARGS: `${settings.join(" ")} pyspark-shell` };
}

/** Gives the shared JVM a job's credentials and variables, and returns the variables through which the job finds it. */
async function sharedJvmFor(aws, toolchain, variables) {
  if (!sharedJvms.has(aws.url)) {
    const scratch = temporaryFolder();
    const options = { cwd: scratch, env: glueVariables(aws, toolchain, scratch) };
    sharedJvms.set(aws.url, start(toolchain.python, ["-P", join(__dirname, "shared_jvm.py")], options));
  }
  const { child, output } = sharedJvms.get(aws.url);
  const settings = {
    "spark.hadoop.fs.s3a.aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
    "spark.hadoop.fs.s3a.access.key": variables.AWS_ACCESS_KEY_ID,
    "spark.hadoop.fs.s3a.secret.key": "testing",
    ...Object.fromEntries(Object.entries(variables).map(([name, value]) => [`spark.executorEnv.${name}`, value])),
  };
  output.stdout = "";
  child.stdin.write(`${JSON.stringify(settings)}\n`);
  const answer = await until(() => {
    if (child.exitCode !== null) throw new Error(output.stderr);
    return /^\{.*\}$/m.exec(output.stdout)?.[0];
  });
  return JSON.parse(answer);
}

/** Simulates a crawler, which registers the columns from the Delta log under the name of the table's folder. */
async function registerTable(aws, { DatabaseName, Targets }) {
  const [location] = Targets.DeltaTargets[0].DeltaTables;
  const commit = await aws.fetch("s3", `${location.replace("s3:/", "")}_delta_log/${"0".repeat(20)}.json`);
  const { metaData } = JSON.parse(commit.split("\n").find((line) => line.startsWith('{"metaData"')));
  const Columns = JSON.parse(metaData.schemaString).fields.map(({ name, type }) => ({ Name: name, Type: type }));
  await aws.call("glue", "CreateTable", {
    DatabaseName,
    TableInput: { Name: basename(location).replaceAll("-", "_"), StorageDescriptor: { Columns } },
  });
}

/** Returns each IAM action and resource that a recorded call needs. */
function requiredPermissions({ service, operation, input, method, url, body }) {
  if (operation === "GetJob") return [`glue:GetJob arn:aws:glue:${REGION}:${ACCOUNT}:job/${input.JobName}`];
  if (operation === "StartCrawler")
    return [`glue:StartCrawler arn:aws:glue:${REGION}:${ACCOUNT}:crawler/${input.Name}`];
  if (service === "glue") {
    const table = `table/${input.DatabaseName}/${input.Name ?? input.TableInput.Name}`;
    return ["catalog", `database/${input.DatabaseName}`, table].map(
      (resource) => `glue:${operation} arn:aws:glue:${REGION}:${ACCOUNT}:${resource}`,
    );
  }
  if (service === "monitoring") return [`cloudwatch:${operation} * ${input.Namespace}`];
  if (service === "dynamodb")
    return [
      `${service}:${operation} arn:aws:${service}:${REGION}:${ACCOUNT}:table/${input.TableName ?? Object.keys(input.RequestItems)}`,
    ];
  if (service === "secretsmanager")
    return [`${service}:${operation} arn:aws:${service}:${REGION}:${ACCOUNT}:secret:${input.SecretId}-a1B2c3`];
  const [, bucket, key] = /^\/([^/?]+)\/?([^?]*)/.exec(url);
  if (body)
    return [...body.matchAll(/<Key>(.*?)<\/Key>/g)].map(
      ([, deleted]) => `s3:DeleteObject arn:aws:s3:::${bucket}/${deleted}`,
    );
  if (!key) return [`s3:ListBucket arn:aws:s3:::${bucket}`];
  return [
    `s3:${{ PUT: "Put", POST: "Put", DELETE: "Delete" }[method] ?? "Get"}Object arn:aws:s3:::${bucket}/${decodeURIComponent(key)}`,
  ];
}

/** Expects each job's role to allow the job's calls and EMRFS's folder markers, and to deny other datasets' writes. */
export async function expectRolesToMatchCalls(aws, synthesized, datasets) {
  const used = Object.fromEntries(
    datasets.map(({ id }) => {
      const stack = id.replace("/", "-");
      return [stack, new Set(aws.calls.filter(({ user }) => user === `pp-dw-${stack}`).flatMap(requiredPermissions))];
    }),
  );
  const writes = (stack) =>
    [...used[stack]].filter((request) => request.startsWith("s3:PutObject") && !request.endsWith("/"));
  for (const stack of Object.keys(used)) {
    const markers = writes(stack).flatMap((request) =>
      [...request.matchAll(/\//g)].slice(1).map(({ index }) => `${request.slice(0, index)}_$folder$`),
    );
    const [job] = synthesized.resources(stack, "Glue::Job");
    const assets = [job.Command.ScriptLocation, ...job.DefaultArguments["--extra-py-files"].split(",")].map((url) =>
      url.replace("s3://", "s3:GetObject arn:aws:s3:::"),
    );
    const others = Object.keys(used)
      .filter((other) => other !== stack)
      .flatMap(writes);
    expect(writes(stack).length).toBeGreaterThan(5);

    const wrong = [];
    for (const [requests, expected] of [
      [new Set([...used[stack], ...markers, ...assets]), true],
      [others, false],
    ]) {
      for (const request of requests) {
        if ((await allows(synthesized.policies(stack), ...request.split(" "))) !== expected) wrong.push(request);
      }
    }
    expect([stack, wrong]).toEqual([stack, []]);
  }
}
