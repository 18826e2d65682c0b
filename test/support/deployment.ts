import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ACCOUNT, definitionOf, REGION } from "./assembly";
import { AwsError } from "./aws";
import { start, succeeded, temporaryFolder, until } from "./project";

export const BUCKET = `pp-dw-${ACCOUNT}`;
const PIPELINE = `arn:aws:states:${REGION}:${ACCOUNT}:stateMachine:pp-dw-pipeline`;

/** Uploads each file that the assembly's manifests list, zipping a folder's contents as `cdk deploy` does. */
export async function publishAssets(aws, { assembly }) {
  const bucket = `cdk-hnb659fds-assets-${ACCOUNT}-${REGION}`;
  await aws.fetch("s3", `/${bucket}`, { method: "PUT" });
  for (const { id } of assembly.stacks) {
    const { files } = JSON.parse(readFileSync(join(assembly.directory, `${id}.assets.json`), "utf8"));
    for (const { source, destinations } of Object.values(files)) {
      const path = join(assembly.directory, source.path);
      const file = source.packaging === "zip" ? join(temporaryFolder(), "asset.zip") : path;
      if (file !== path)
        succeeded(await start("python3", ["-m", "zipfile", "-c", file, ...readdirSync(path)], { cwd: path }).done);
      await aws.fetch("s3", `/${bucket}/${Object.values(destinations)[0].objectKey}`, {
        method: "PUT",
        body: readFileSync(file),
      });
    }
  }
}

/** Creates the synthesized templates' resources in the mock, because moto's own CloudFormation skips Glue. */
export async function deploy(aws, { templates, resources }) {
  const all = (type) => Object.keys(templates).flatMap((stack) => resources(stack, type));
  await aws.fetch("s3", `/${all("S3::Bucket")[0].BucketName}`, { method: "PUT" });
  await aws.fetch("sns", "/", {
    method: "POST",
    body: `Action=CreateTopic&Name=${all("SNS::Topic")[0].TopicName}`,
    headers: { "content-type": "application/x-www-form-urlencoded" },
  });
  for (const { DatabaseInput } of all("Glue::Database")) await aws.call("glue", "CreateDatabase", { DatabaseInput });
  for (const { DatabaseName, TableInput } of all("Glue::Table"))
    await aws.call("glue", "CreateTable", { DatabaseName, TableInput });
  const machines = all("StepFunctions::StateMachine");
  for (const table of all("DynamoDB::Table"))
    await aws.call("dynamodb", "CreateTable", { TableName: machines.at(-1).DefinitionSubstitutions.Turns, ...table });
  for (const machine of machines) {
    await aws.call("states", "CreateStateMachine", {
      name: machine.StateMachineName,
      definition: definitionOf(machine),
      roleArn: machine.RoleArn,
    });
  }
  return { jobs: all("Glue::Job"), crawlers: all("Glue::Crawler") };
}

/**
 * Simulates Glue's job runs and crawls, which moto only records. `runJob(job, arguments)` does a run's work, and may
 * return the run's final state. `crawl(crawler)` may return the crawler's `LastCrawl`.
 */
export function fakeGlue(aws, { jobs, crawlers }, { runJob, crawl }) {
  const runs = [];
  const crawls = {};
  const find = (list, name) => {
    const found = list.find(({ Name }) => Name === name);
    if (!found) throw new AwsError("EntityNotFoundException", `${name} does not exist`);
    return found;
  };
  aws.handlers = {
    StartJobRun({ JobName, Arguments }) {
      const job = find(jobs, JobName);
      if (runs.some((run) => run.JobName === JobName && run.JobRunState === "RUNNING"))
        throw new AwsError("ConcurrentRunsExceededException");
      const run = { Id: `jr_${runs.length}`, JobName, Arguments, JobRunState: "RUNNING", StartedOn: Date.now() / 1000 };
      runs.push(run);
      runJob(job, { ...job.DefaultArguments, ...Arguments }).then(
        (end) => Object.assign(run, { JobRunState: "SUCCEEDED" }, end),
        (error) => Object.assign(run, { JobRunState: "FAILED", ErrorMessage: error.message }),
      );
      return { JobRunId: run.Id };
    },
    GetJob: ({ JobName }) => ({ Job: find(jobs, JobName) }),
    GetJobRun: ({ RunId }) => ({ JobRun: runs.find(({ Id }) => Id === RunId) }),
    GetJobRuns: ({ JobName }) => ({ JobRuns: runs.filter((run) => run.JobName === JobName).reverse() }),
    StartCrawler({ Name }) {
      crawls[Name] = { polls: 0, crawler: find(crawlers, Name) };
      return {};
    },
    async GetCrawler({ Name }) {
      const State = ["RUNNING", "STOPPING"][crawls[Name].polls++];
      // Until a crawler is ready, it still reports the result of the previous crawl.
      if (State) return { Crawler: { Name, State, LastCrawl: { Status: "SUCCEEDED" } } };
      return {
        Crawler: { Name, State: "READY", LastCrawl: (await crawl(crawls[Name].crawler)) ?? { Status: "SUCCEEDED" } },
      };
    },
  };
  return runs;
}

export async function startPipeline(aws, name, input = {}) {
  const { executionArn } = await aws.call("states", "StartExecution", {
    stateMachineArn: PIPELINE,
    name,
    input: JSON.stringify(input),
  });
  return { arn: executionArn, ended: () => ended(aws, executionArn) };
}

export const ended = (aws, executionArn) =>
  until(async () => {
    await new Promise((resolve) => setTimeout(resolve, 200));
    const execution = await aws.call("states", "DescribeExecution", { executionArn });
    return execution.status !== "RUNNING" && execution;
  }, 90);
