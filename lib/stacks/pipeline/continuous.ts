/**
 * Supports continuous jobs (shared/runtime/aws/continuous.py). A continuous job is the only writer of its table, so the
 * pipeline sends requests to the running job instead of starting a second run.
 */
import { Duration } from "aws-cdk-lib";
import { Alarm, ComparisonOperator, Metric, TreatMissingData } from "aws-cdk-lib/aws-cloudwatch";
import { SnsAction } from "aws-cdk-lib/aws-cloudwatch-actions";
import type { ITopic } from "aws-cdk-lib/aws-sns";
import type { IStateMachine } from "aws-cdk-lib/aws-stepfunctions";
import { isContinuous } from "../../config/environment";
import { jobsOf } from "../../config/jobs";
import { jobName, resultsPath } from "../../config/names";
import { allow, type LakeStack } from "../lake-stack";
import { readResult } from "./retries";
import type { Schedules } from "./schedules";
import { catchAll, choice, integrationArn, pass, RETRY_BRIEFLY, type States, substitution } from "./states";

const POLL_SECONDS = 30;
const MAX_POLLS = 120;
// CloudWatch's longest period is a week.
const MAX_PERIOD_MINUTES = 7 * 24 * 60;

/** The errors of StartJobRun that are not transient. */
const PERMANENT_START_ERRORS = ["EntityNotFoundException", "AccessDeniedException", "InvalidInputException"];

/**
 * Returns the states that renew the job's lease, start the job if necessary, send it a request and poll for the result.
 * The entry state is "Renew its lease".
 *
 * The job ends when its lease is not renewed (shared/runtime/aws/lease.py). An input without `run` comes from the job's
 * schedule, which only keeps the job running and sends no request.
 */
export function continuousJobStates(onAnswer: string, onError: string): States {
  const fail = (cause: { cause: string } | { "cause.$": string }) =>
    pass(
      { ...cause, "log.$": "States.Format('CloudWatch log groups of {}', $.job)" },
      { ResultPath: "$.failure", Next: "Alert" },
    );
  return {
    "Renew its lease": {
      Type: "Task",
      Resource: integrationArn("aws-sdk:s3:putObject"),
      Parameters: {
        Bucket: substitution("Bucket"),
        "Key.$": `States.Format('${resultsPath("{}")}/_lease', $.id)`,
        Body: { "renewed_by.$": "$$.Execution.Id" },
      },
      ResultPath: "$.lease",
      Retry: [RETRY_BRIEFLY],
      // The lease is long enough to survive several failed renewals.
      Catch: catchAll("Keep it running"),
      Next: "Keep it running",
    },
    "Keep it running": {
      Type: "Task",
      Resource: integrationArn("aws-sdk:glue:startJobRun"),
      Parameters: { "JobName.$": "$.job" },
      ResultPath: "$.started",
      Catch: [
        {
          ErrorEquals: PERMANENT_START_ERRORS.map((name) => `Glue.${name}`),
          ResultPath: "$.error",
          Next: "Is anyone waiting?",
        },
        // Any other error usually means that the job is already running.
        ...catchAll("Is anything asked?"),
      ],
      Next: "Is anything asked?",
    },
    // A scheduled execution sends no alert, because the alert would repeat every 5 minutes. The job's lag alarm fires
    // instead.
    "Is anyone waiting?": choice([{ Variable: "$.run", IsPresent: true, Next: onError }], "Nothing is"),
    "Is anything asked?": choice([{ Variable: "$.run", IsPresent: true, Next: "Ask the job" }], "Nothing is"),
    "Nothing is": { Type: "Succeed" },
    "Ask the job": {
      Type: "Task",
      Resource: integrationArn("aws-sdk:s3:putObject"),
      Parameters: {
        Bucket: substitution("Bucket"),
        "Key.$": `States.Format('${resultsPath("{}")}/_requests/{}.json', $.id, $.run.run_id)`,
        Body: { "run.$": "$.run", "asked_at.$": "$$.State.EnteredTime" },
      },
      ResultPath: "$.asked",
      Retry: [RETRY_BRIEFLY],
      Catch: catchAll(onError),
      Next: "Let it answer",
    },
    "Let it answer": { Type: "Wait", Seconds: POLL_SECONDS, Next: "Count the wait" },
    "Count the wait": pass(
      { "count.$": "States.MathAdd($.tries.count, 1)" },
      { ResultPath: "$.tries", Next: "Read its answer" },
    ),
    "Read its answer": { ...readResult("What did it answer?", "Is it too late?"), Retry: undefined },
    "What did it answer?": choice(
      [{ Variable: "$.stored.result.status", StringEquals: "failed", Next: "It refused" }],
      onAnswer,
    ),
    "It refused": fail({ "cause.$": "$.stored.result.reason" }),
    "Is it too late?": choice(
      [{ Variable: "$.tries.count", NumericLessThan: MAX_POLLS, Next: "Let it answer" }],
      "It never answered",
    ),
    "It never answered": fail({
      cause: `The dataset's continuous job did not respond within ${(MAX_POLLS * POLL_SECONDS) / 60} minutes.`,
    }),
  };
}

/** Adds, for each continuous job, a schedule that renews its lease and restarts it, and an alarm on its lag. */
export function superviseContinuousJobs(
  stack: LakeStack,
  schedules: Schedules,
  machine: IStateMachine,
  alerts: ITopic,
): void {
  const datasets = jobsOf(stack.deployment.datasets).filter((job) => isContinuous(stack.deployment, job));
  if (!datasets.length) return;
  machine.grantStartExecution(schedules.role);
  allow(
    machine,
    ["s3:PutObject"],
    ["*/_requests/*", "*/_lease"].map((key) => stack.bucketArn(resultsPath(key))),
  );
  stack.allowKey(machine, "write");
  for (const { id, name, config } of datasets) {
    const job = jobName(stack.prefix, id);
    const maxLagMinutes = config.kafka?.max_lag_minutes ?? 0;
    const timing = { expression: "rate(5 minutes)", time_zone: "UTC", enabled: true };
    schedules.add(`run-${name}`, timing, machine.stateMachineArn, { id, job, continuous: true });
    new Alarm(stack, `Behind-${name}`, {
      alarmName: `${job}-behind`,
      alarmDescription: `${id} is lagging behind its Kafka topic, or its job has stopped. For details, run: lake status --env ${stack.deployment.environment.name}`,
      metric: new Metric({
        namespace: stack.names.metrics,
        metricName: "SecondsBehind",
        dimensionsMap: { Dataset: id },
        statistic: "Maximum",
        period: Duration.minutes(Math.min(maxLagMinutes, MAX_PERIOD_MINUTES)),
      }),
      threshold: maxLagMinutes * 60,
      comparisonOperator: ComparisonOperator.GREATER_THAN_THRESHOLD,
      evaluationPeriods: 1,
      // Missing data means that the job has stopped, or that one round is taking longer than the allowed lag.
      treatMissingData: TreatMissingData.BREACHING,
    }).addAlarmAction(new SnsAction(alerts));
  }
}
