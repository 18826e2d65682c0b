import { setTimeout } from "node:timers/promises";
import { GetJobRunsCommand, type GlueClient, type JobRun } from "@aws-sdk/client-glue";
import { GetObjectCommand, NoSuchKey, type S3Client } from "@aws-sdk/client-s3";
import {
  DescribeExecutionCommand,
  type HistoryEvent,
  paginateGetExecutionHistory,
  type SFNClient,
} from "@aws-sdk/client-sfn";
import { persistently } from "../../aws-clients";
import { awsError } from "../../aws-errors";
import type { groupsOf } from "../../config/graph";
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

/** Turns the history of an execution of the pipeline into progress and results, until it has ended. */
export async function follow(
  execution: Execution,
  plan: RunPlan,
  groups: ReturnType<typeof groupsOf>,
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
    running.delete(result.id);
    results.set(result.id, result);
    listener.result(result);
  };
  const roots = (id: string) =>
    groups
      .find(([first]) => first?.id === id)
      ?.filter(
        (dataset) =>
          plan.datasets.includes(dataset) && !dataset.sources.some((source) => plan.datasets.includes(source)),
      ) ?? [];

  let seen = 0;
  for (let wait = 500; ; wait = Math.min(wait * 1.5, 5000)) {
    // The status first, so that the history which follows a final status is complete.
    const { status, cause } = await ask(execution, () =>
      execution.sfn.send(new DescribeExecutionCommand({ executionArn: execution.arn })),
    );
    const events = await ask(execution, () => eventsAfter(execution, seen));
    seen = events.at(-1)?.id ?? seen;
    for (const { stateEnteredEventDetails: entered, stateExitedEventDetails: exited } of events) {
      const [, step, id = ""] = /^(\w+) (\w+\/.+)/.exec((entered ?? exited)?.name ?? "") ?? [];
      if (entered && step === STEP.turn) for (const root of roots(id)) show(root.id, "waiting for its turn");
      if (entered && step === STEP.noTurn)
        for (const root of roots(id))
          finish(failed(root.id, "Another run held these datasets for 12 hours. Stop that one, and run again."));
      if (entered && step === STEP.run) running.add(id);
      if (exited && step === STEP.run)
        finish(await ask(execution, () => resultOf(execution, plan, id, JSON.parse(exited.output ?? "{}"))));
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
    for (const id of running) show(id, await jobProgress(execution, plan, id));
    await setTimeout(wait);
  }
}

/** Losing sight of a run does not end it, and a person who thought so would start it again. */
function ask<Answer>({ arn, environment }: Execution, question: () => Promise<Answer>): Promise<Answer> {
  return persistently(question).catch((error) => {
    throw new LakeError(
      `The run goes on, but can no longer be followed from here. ${awsError(error).message}\n  See how it ends: lake status --env ${environment}\n  Execution: ${arn}`,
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

async function eventsAfter({ sfn, arn }: Execution, seen: number): Promise<HistoryEvent[]> {
  const fresh: HistoryEvent[] = [];
  for await (const { events = [] } of paginateGetExecutionHistory(
    { client: sfn },
    { executionArn: arn, reverseOrder: true, maxResults: 500 },
  )) {
    fresh.push(...events.filter(({ id = 0 }) => id > seen));
    if (events.some(({ id = 0 }) => id <= seen)) break;
  }
  return fresh.sort((a, b) => (a.id ?? 0) - (b.id ?? 0));
}

async function resultOf(
  { s3, bucket }: Execution,
  plan: RunPlan,
  id: string,
  { error }: { error?: { Error: string; Cause?: string } },
): Promise<JobResult> {
  const read = (path: string) =>
    s3.send(new GetObjectCommand({ Bucket: bucket, Key: `${resultsPath(id)}/${path}.json` })).then(
      async ({ Body }) => JSON.parse((await Body?.transformToString()) ?? ""),
      (problem) => (problem instanceof NoSuchKey ? undefined : Promise.reject(problem)),
    );
  const found: JobResult | undefined = await read(plan.id);
  const whole: JobResult | undefined = found?.is_shortened ? await read(`full/${plan.id}`) : undefined;
  const stored = whole ?? found;
  if (stored && plan.backfill) stored.dates = await read(`dates/${plan.id}`);
  if (!error) return stored ?? failed(id, "Its job left no result.");
  // The task's cause is the dataset's execution as JSON, whose own cause is {cause, log}.
  const { cause = `${error.Error}: ${error.Cause}`, log } = parsed(parsed(error.Cause).Cause);
  // Lost workers are retried, so that result may be an earlier try's.
  const isLast = stored?.status === "failed" && stored.transient !== "workers";
  return { ...stored, ...failed(id, isLast ? (stored.reason ?? cause) : cause, log) };
}

function parsed(text = ""): Record<string, string | undefined> {
  try {
    return { ...JSON.parse(text) };
  } catch {
    return {};
  }
}

/** A job run's `--lake-run`: Base64 from the pipeline, and plain JSON from a person or an earlier release. */
export function givenTo({ Arguments }: JobRun): { run_id?: string; action?: string } {
  const text = Arguments?.["--lake-run"] ?? "";
  return parsed(text.includes("{") ? text : Buffer.from(text, "base64").toString());
}

async function jobProgress({ glue, prefix }: Execution, plan: RunPlan, id: string): Promise<string> {
  // Only a nicety, so a throttled or forbidden call does not end the run.
  const runs = await glue
    .send(new GetJobRunsCommand({ JobName: jobName(prefix, id), MaxResults: 1 }))
    .catch(() => undefined);
  const ours = runs?.JobRuns?.find((run) => givenTo(run).run_id === plan.id);
  return GLUE_STATES[ours?.JobRunState ?? ""] ?? "starting on Glue";
}
