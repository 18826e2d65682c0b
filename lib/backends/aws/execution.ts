import { setTimeout } from "node:timers/promises";
import { GetJobRunsCommand, type GlueClient, type JobRun } from "@aws-sdk/client-glue";
import { GetObjectCommand, NoSuchKey, type S3Client } from "@aws-sdk/client-s3";
import {
  DescribeExecutionCommand,
  type HistoryEvent,
  paginateGetExecutionHistory,
  type SFNClient,
} from "@aws-sdk/client-sfn";
import { withRetries } from "../../aws-clients";
import { awsError } from "../../aws-errors";
import { jobIdOf } from "../../config/dataset";
import type { Job } from "../../config/jobs";
import { jobName, resultsPath, STEP } from "../../config/names";
import { LakeError } from "../../errors";
import { blockedResult, type JobResult, type RunListener, type RunPlan } from "../backend";

export interface Execution {
  sfn: SFNClient;
  s3: S3Client;
  glue: GlueClient;
  arn: string;
  bucket: string;
  prefix: string;
  environment: string;
}

const GLUE_STATES: Record<string, string> = {
  STARTING: "starting on Glue",
  WAITING: "waiting for Glue",
  RUNNING: "running on Glue",
  SUCCEEDED: "updating the catalog",
};

/** Polls a pipeline execution until it ends, and reports its events to the listener as progress and results. */
export async function followExecution(
  execution: Execution,
  plan: RunPlan,
  groups: Job[][],
  listener: RunListener,
): Promise<void> {
  const results = new Map<string, JobResult>();
  const running = new Set<string>();
  const shown = new Map<string, string>();
  const show = (id: string, text: string) => {
    if (shown.get(id) !== text) listener.progress(id, text);
    shown.set(id, text);
  };
  const finish = (result: JobResult) => {
    // A reader of a many-table dataset reports its own skip, possibly after it was inferred here.
    if (results.has(result.id)) return;
    results.set(result.id, result);
    listener.result(result);
  };
  const rootDatasets = (id: string) =>
    groups
      .find(([first]) => first?.id === id)
      ?.flatMap((job) => job.datasets)
      .filter(
        (dataset) =>
          plan.datasets.includes(dataset) && !dataset.sources.some((source) => plan.datasets.includes(source)),
      ) ?? [];
  const datasetsOf = (jobId: string) => plan.datasets.filter((dataset) => jobIdOf(dataset) === jobId);

  let lastEventId = 0;
  for (let wait = 500; ; wait = Math.min(wait * 1.5, 5000)) {
    // Read the status first, so that the history is complete whenever the status is final.
    const { status, cause } = await poll(execution, () =>
      execution.sfn.send(new DescribeExecutionCommand({ executionArn: execution.arn })),
    );
    const events = await poll(execution, () => eventsAfter(execution, lastEventId));
    lastEventId = events.at(-1)?.id ?? lastEventId;
    for (const { stateEnteredEventDetails: entered, stateExitedEventDetails: exited } of events) {
      const [, step, id = ""] = /^(\w+) (\w+\/.+)/.exec((entered ?? exited)?.name ?? "") ?? [];
      if (entered && step === STEP.lock) for (const root of rootDatasets(id)) show(root.id, "waiting for the lock");
      if (entered && step === STEP.lockTimeout)
        for (const root of rootDatasets(id))
          finish(
            failed(root.id, "Another run held the lock on these datasets for 12 hours. Stop that run, and try again."),
          );
      if (entered && step === STEP.run) running.add(id);
      if (exited && step === STEP.run) {
        running.delete(id);
        const { error } = JSON.parse(exited.output ?? "{}");
        const jobResult = await poll(execution, () => readResult(execution, plan, id, error));
        for (const { id: memberId, parent } of datasetsOf(id))
          finish(parent ? await poll(execution, () => readMember(execution, plan, memberId, jobResult)) : jobResult);
      }
    }
    for (const dataset of plan.datasets.filter(({ id }) => !results.has(id))) {
      const blocked = blockedResult(plan, dataset, results);
      if (blocked) finish(blocked);
    }
    if (status !== "RUNNING") {
      if (status !== "SUCCEEDED" && ![...results.values()].some((result) => result.status === "failed")) {
        throw new LakeError(`The run ended as ${status}${cause ? `: ${cause}` : "."}\n  Execution: ${execution.arn}`);
      }
      for (const { id } of plan.datasets.filter(({ id }) => !results.has(id))) {
        finish(
          failed(
            id,
            status === "ABORTED"
              ? "The run was stopped."
              : "The deployed pipeline did not run it. Deploy this config first.",
          ),
        );
      }
      return;
    }
    for (const jobId of running) {
      const text = await jobProgress(execution, plan, jobId);
      for (const { id } of datasetsOf(jobId).filter(({ id }) => !results.has(id))) show(id, text);
    }
    await setTimeout(wait);
  }
}

/**
 * Makes a request with retries. If it still fails, the error says that the run continues, so that the user does not
 * start the run again.
 */
function poll<Reply>({ arn, environment }: Execution, request: () => Promise<Reply>): Promise<Reply> {
  return withRetries(request).catch((error) => {
    throw new LakeError(
      `The run continues on AWS, but this command can no longer follow it. ${awsError(error).message}\n  See how it ends: lake status --env ${environment}\n  Execution: ${arn}`,
    );
  });
}

const failed = (id: string, reason: string, log?: string): JobResult => ({
  id,
  status: "failed",
  reason,
  log,
  rows: null,
});

async function eventsAfter({ sfn, arn }: Execution, lastEventId: number): Promise<HistoryEvent[]> {
  const newEvents: HistoryEvent[] = [];
  for await (const { events = [] } of paginateGetExecutionHistory(
    { client: sfn },
    { executionArn: arn, reverseOrder: true, maxResults: 500 },
  )) {
    newEvents.push(...events.filter(({ id = 0 }) => id > lastEventId));
    if (events.some(({ id = 0 }) => id <= lastEventId)) break;
  }
  return newEvents.sort((a, b) => (a.id ?? 0) - (b.id ?? 0));
}

/** Returns a table's own result. If the job ended before it got to the table, the table has the job's failure. */
async function readMember(execution: Execution, plan: RunPlan, id: string, job: JobResult): Promise<JobResult> {
  if (!job.members?.[id] && job.status !== "failed")
    return failed(id, "The deployed job does not have this table. Deploy this config first.");
  const result = await readResult(execution, plan, id);
  if (!result.run_id) return job.status === "failed" ? failed(id, job.reason ?? "", job.log) : result;
  return result.status === "failed" ? { ...result, log: job.log } : result;
}

async function readResult(
  { s3, bucket }: Execution,
  plan: RunPlan,
  id: string,
  error?: { Error: string; Cause?: string },
): Promise<JobResult> {
  const read = (path: string) =>
    s3.send(new GetObjectCommand({ Bucket: bucket, Key: `${resultsPath(id)}/${path}.json` })).then(
      async ({ Body }) => JSON.parse((await Body?.transformToString()) ?? ""),
      (readError) => (readError instanceof NoSuchKey ? undefined : Promise.reject(readError)),
    );
  const found: JobResult | undefined = await read(plan.id);
  const full: JobResult | undefined = found?.is_shortened ? await read(`full/${plan.id}`) : undefined;
  const stored = full ?? found;
  if (stored && plan.backfill) stored.dates = await read(`dates/${plan.id}`);
  if (!error) return stored ?? failed(id, "Its job left no result.");
  // The task's cause is the dataset's execution as JSON, and that execution's cause is {cause, log}.
  const { cause = `${error.Error}: ${error.Cause}`, log } = parseJsonObject(parseJsonObject(error.Cause).Cause);
  // A job that loses workers is retried, so a stored result of that kind may be from an earlier attempt.
  const isFinalAttempt = stored?.status === "failed" && stored.transient !== "workers";
  return { ...stored, ...failed(id, isFinalAttempt ? (stored.reason ?? cause) : cause, log) };
}

function parseJsonObject(text = ""): Record<string, string | undefined> {
  try {
    return { ...JSON.parse(text) };
  } catch {
    return {};
  }
}

/** Parses a job run's `--lake-run`. The pipeline passes Base64, and a user or an earlier release passes JSON. */
export function parseRunArgument({ Arguments }: JobRun): { run_id?: string; action?: string } {
  const text = Arguments?.["--lake-run"] ?? "";
  return parseJsonObject(text.includes("{") ? text : Buffer.from(text, "base64").toString());
}

async function jobProgress({ glue, prefix }: Execution, plan: RunPlan, id: string): Promise<string> {
  // Progress is optional, so a throttled or forbidden call must not fail the command.
  const runs = await glue
    .send(new GetJobRunsCommand({ JobName: jobName(prefix, id), MaxResults: 1 }))
    .catch(() => undefined);
  const jobRun = runs?.JobRuns?.find((run) => parseRunArgument(run).run_id === plan.id);
  return GLUE_STATES[jobRun?.JobRunState ?? ""] ?? "starting on Glue";
}
