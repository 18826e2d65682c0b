/** States that decide whether to retry a failed job. */
import { resultsPath } from "../../config/names";
import { DOWNLOAD_RETRY } from "../../operate/due";
import { POSTPONED } from "./scheduled-start";
import {
  type Condition,
  catchAll,
  choice,
  dayOf,
  integrationArn,
  pass,
  RETRY_BRIEFLY,
  type States,
  substitution,
  type TaskState,
} from "./states";

const MAX_RETRIES = 2;
const PAUSE_SECONDS = 120;

/**
 * Glue's guide lists the cases in which a run gets no workers, but not the error messages, so these patterns are broad.
 */
const NO_CAPACITY_PATTERNS = ["*esource* unavailable*", "*ax* concurrent *", "*nsufficient*apacity*"];

/** Returns a task that reads the job's result file from S3 into `$.stored.result`. */
export const readResult = (Next: string, onMissing: string): TaskState => ({
  Type: "Task",
  Resource: integrationArn("aws-sdk:s3:getObject"),
  Parameters: {
    Bucket: substitution("Bucket"),
    "Key.$": `States.Format('${resultsPath("{}")}/{}.json', $.id, $.run.run_id)`,
  },
  ResultSelector: { "result.$": "States.StringToJson($.Body)" },
  ResultPath: "$.stored",
  Retry: [RETRY_BRIEFLY],
  Catch: catchAll(onMissing),
  Next,
});

/**
 * Returns the states that handle a job run that failed with an error message. The entry state is "Read why".
 *
 * If the job wrote a result, the result says whether the error is transient. Glue's message is matched only when there
 * is no new result, so that data quoted in a message cannot be mistaken for a Glue error.
 *
 * `$.tries.count` is the number of retries so far. All attempts share one run id, and therefore one result file, so
 * `$.tries.seen` holds the start time of the last result that was read.
 */
export function jobRetryStates(onRetry: string, onGiveUp: string): States {
  const isTransient = (kind: string): Condition[] => [
    { Variable: "$.stored.result.transient", IsPresent: true },
    { Variable: "$.stored.result.transient", StringEquals: kind },
  ];
  const message = "$.ended.run.ErrorMessage";
  const isScheduled: Condition = { Variable: "$.run.firing", IsPresent: true };
  return {
    "Read why": readResult("Will it pass?", "Had Glue no capacity?"),
    "Will it pass?": choice(
      [
        { Variable: "$.stored.result.started_at", StringEqualsPath: "$.tries.seen", Next: "Had Glue no capacity?" },
        { And: isTransient("workers"), Next: "Remember the result" },
        { And: [...isTransient("source"), isScheduled], Next: "Look at the clock" },
      ],
      onGiveUp,
    ),
    "Had Glue no capacity?": choice(
      [
        {
          Or: NO_CAPACITY_PATTERNS.map((text): Condition => ({ Variable: message, StringMatches: text })),
          Next: "May it run again?",
        },
      ],
      onGiveUp,
    ),
    "Remember the result": {
      Type: "Pass",
      InputPath: "$.stored.result.started_at",
      ResultPath: "$.tries.seen",
      Next: "May it run again?",
    },
    "May it run again?": choice(
      [
        // Retrying a restore could undo a second load.
        { Variable: "$.run.action", StringEquals: "restore", Next: onGiveUp },
        { Variable: "$.tries.count", NumericLessThan: MAX_RETRIES, Next: "Count the try" },
      ],
      onGiveUp,
    ),
    "Count the try": pass(
      { "count.$": "States.MathAdd($.tries.count, 1)", "seen.$": "$.tries.seen" },
      { ResultPath: "$.tries", Next: "Let Glue recover" },
    ),
    "Let Glue recover": { Type: "Wait", Seconds: PAUSE_SECONDS, Next: onRetry },

    "Look at the clock": pass(
      { "now.$": "$$.State.EnteredTime", "cutoff.$": `States.Format('{}T${DOWNLOAD_RETRY.cutoff}', $.run.date)` },
      { ResultPath: "$.clock", Next: "Is there time today?" },
    ),
    "Is there time today?": choice(
      [
        {
          And: [
            { Variable: "$.run.firing.attempt", NumericLessThan: DOWNLOAD_RETRY.times },
            { Variable: "$.clock.now", StringLessThanPath: "$.clock.cutoff" },
          ],
          Next: "Postponed",
        },
      ],
      onGiveUp,
    ),
    Postponed: { Type: "Pass", Result: { status: POSTPONED }, End: true },
  };
}

/**
 * Returns the states that set `$.run.today` to the current date when a download is retried. A retry that was delayed
 * past midnight must not download. The entry state is "Is it a later attempt?".
 */
export function refreshTodayStates(Next: string): States {
  const isLaterAttempt: Condition[] = [
    { Variable: "$.run.firing", IsPresent: true },
    { Variable: "$.run.firing.attempt", NumericGreaterThan: 0 },
  ];
  return {
    "Is it a later attempt?": choice([{ And: isLaterAttempt, Next: "Read the day" }], Next),
    "Read the day": pass({ "day.$": dayOf("$$.State.EnteredTime") }, { ResultPath: "$.clock", Next: "Tell the job" }),
    "Tell the job": { Type: "Pass", InputPath: "$.clock.day", ResultPath: "$.run.today", Next },
  };
}
