import { logGroupPrefix } from "../../config/names";
import { DEFAULT_BACKFILL_MINUTES } from "../../config/schema/job-schema";
import { continuousJobStates } from "./continuous";
import { jobRetryStates, readResult, refreshTodayStates } from "./retries";
import {
  type Condition,
  catchAll,
  choice,
  type FailState,
  type Flow,
  flow,
  integrationArn,
  type Payload,
  pass,
  RETRY_BRIEFLY,
  retryWithBackoff,
  substitution,
  type TaskState,
} from "./states";

const POLL_SECONDS = 30;
const MAX_POLLS = 60;
const START_ATTEMPTS = 15;

/** The maximum number of events that one crawl adds to an execution's history. */
export const EVENTS_PER_CRAWL = MAX_POLLS * 11 + START_ATTEMPTS * 3 + 30;

const TRANSIENT_START_ERRORS = [
  "ConcurrentRunsExceededException",
  "ResourceNumberLimitExceededException",
  "AWSGlueException",
  "ThrottlingException",
  "InternalServiceException",
  "OperationTimeoutException",
];

/**
 * Returns the state machine that runs one dataset: first its Glue job, then the crawlers that the job's result lists.
 * On failure, the machine sends an alert and fails. It also sends the `alert` in the result of a job that did not fail.
 *
 * The input has `id`, `job` and `run`, and optionally `continuous`, `backfill_minutes` and `own`. The keys of `own`
 * override the keys of `run`.
 *
 * This is a separate state machine so that a dataset's retries and polls do not count toward the limit on the
 * pipeline's execution history.
 */
export function datasetMachine(): Flow {
  const failure = (cause: string, log: string) =>
    pass({ "cause.$": cause, "log.$": log }, { ResultPath: "$.failure", Next: "Alert" });
  const logs = logGroupPrefix("{}");
  const jobLog = `States.Format('CloudWatch log groups ${logs}/output and ${logs}/error, stream {}', $.job, $.job, $.ended.run.Id)`;
  return flow({
    "Set defaults": pass(
      {
        defaults: {
          own: {},
          continuous: false,
          backfill_minutes: DEFAULT_BACKFILL_MINUTES,
          tries: { count: 0, seen: "" },
        },
        "given.$": "$",
      },
      { Next: "Read the input" },
    ),
    "Read the input": pass(
      { "input.$": "States.JsonMerge($.defaults, $.given, false)" },
      { OutputPath: "$.input", Next: "Is it continuous?" },
    ),
    "Is it continuous?": choice(
      [{ Variable: "$.continuous", BooleanEquals: true, Next: "Renew its lease" }],
      "Is it a later attempt?",
    ),
    ...continuousJobStates("Crawl what changed", "Step failed"),
    ...refreshTodayStates("Is it a backfill or an import?"),
    "Is it a backfill or an import?": choice(
      [
        {
          And: [
            { Variable: "$.run.action", IsPresent: true },
            {
              Or: ["backfill", "import"].map(
                (action): Condition => ({ Variable: "$.run.action", StringEquals: action }),
              ),
            },
          ],
          Next: "Run the job with the backfill timeout",
        },
      ],
      "Run the job",
    ),
    "Run the job": runJob({}),
    "Run the job with the backfill timeout": runJob({ "Timeout.$": "$.backfill_minutes" }),
    "Did it succeed?": choice(
      [{ Variable: "$.ended.run.JobRunState", StringEquals: "SUCCEEDED", Next: "Read its result" }],
      "Job gave no reason",
    ),
    "Read its result": readResult("Does it need attention?", "Step failed"),
    "Does it need attention?": choice(
      [{ Variable: "$.stored.result.alert", IsPresent: true, Next: "Ask for attention" }],
      "Crawl what changed",
    ),
    "Ask for attention": {
      Type: "Task",
      Resource: integrationArn("sns:publish"),
      Parameters: {
        TopicArn: substitution("Alerts"),
        "Subject.$": "States.Format('{} needs attention', $.id)",
        "Message.$":
          "States.Format('{} needs attention after run {} for {}.\n\n{}', $.id, $.run.run_id, $.run.date, $.stored.result.alert)",
      },
      ResultPath: "$.alert",
      Retry: [RETRY_BRIEFLY],
      Catch: catchAll("Crawl what changed"),
      Next: "Crawl what changed",
    },
    "Crawl what changed": {
      Type: "Map",
      ItemsPath: "$.stored.result.crawl",
      ItemSelector: { "crawler.$": "$$.Map.Item.Value", polls: { count: 0 } },
      ItemProcessor: { ProcessorConfig: { Mode: "INLINE" }, ...crawlFlow() },
      ResultPath: "$.crawls",
      Catch: catchAll("Crawl failed"),
      Next: "Done",
    },
    Done: pass({ "status.$": "$.stored.result.status" }, { End: true }),

    // When a job run fails, the error's Cause holds Glue's description of the run as JSON.
    "Did it start?": choice(
      [
        {
          And: [
            { Variable: "$.error.Cause", IsPresent: true },
            { Variable: "$.error.Cause", StringMatches: '{*"JobRunState"*}' },
          ],
          Next: "Read the run",
        },
      ],
      "Step failed",
    ),
    "Read the run": pass(
      { "run.$": "States.StringToJson($.error.Cause)" },
      { ResultPath: "$.ended", Next: "Did it say why?" },
    ),
    "Did it say why?": choice(
      [{ Variable: "$.ended.run.ErrorMessage", IsPresent: true, Next: "Read why" }],
      "Job gave no reason",
    ),
    ...jobRetryStates("Is it a later attempt?", "Job failed"),
    "Job failed": failure("$.ended.run.ErrorMessage", jobLog),
    "Job gave no reason": failure("States.Format('The Glue job ended as {}.', $.ended.run.JobRunState)", jobLog),
    "Step failed": failure(
      "States.JsonToString($.error)",
      "States.Format('Step Functions execution {}', $$.Execution.Id)",
    ),
    "Crawl failed": failure(
      "States.Format('The data is loaded, but Athena may not see its columns: {}', $.error.Cause)",
      "States.Format('CloudWatch log group /aws-glue/crawlers, streams that start with {}', $.job)",
    ),
    Alert: {
      Type: "Task",
      Resource: integrationArn("sns:publish"),
      Parameters: {
        TopicArn: substitution("Alerts"),
        "Subject.$": "States.Format('{} failed', $.id)",
        "Message.$":
          "States.Format('{} failed in run {} for {}.\n\n{}\n\nJob: {}\nLog: {}', $.id, $.run.run_id, $.run.date, $.failure.cause, $.job, $.failure.log)",
      },
      ResultPath: "$.alert",
      Retry: [RETRY_BRIEFLY],
      Catch: catchAll("Failed"),
      Next: "Failed",
    },
    Failed: { Type: "Fail", Error: "DatasetFailed", CausePath: "States.JsonToString($.failure)" },
  });
}

/** Returns the task that runs the Glue job. `overrides` holds extra parameters for Glue's StartJobRun. */
function runJob(overrides: Payload): TaskState {
  return {
    Type: "Task",
    Resource: integrationArn("glue:startJobRun.sync"),
    Parameters: {
      "JobName.$": "$.job",
      // Glue passes nested JSON to the job intact only if the JSON is Base64-encoded.
      Arguments: {
        "--lake-run.$": "States.Base64Encode(States.JsonToString(States.JsonMerge($.run, $.own, false)))",
      },
      ...overrides,
    },
    ResultSelector: { run: { "Id.$": "$.Id", "JobRunState.$": "$.JobRunState" } },
    ResultPath: "$.ended",
    // Glue reports that a run has ended before it frees the run's concurrency slot. It reports throttling as
    // AWSGlueException.
    Retry: [
      retryWithBackoff(
        TRANSIENT_START_ERRORS.map((name) => `Glue.${name}`),
        30,
      ),
    ],
    Catch: catchAll("Did it start?"),
    Next: "Did it succeed?",
  };
}

/**
 * Returns a flow that starts a crawler and polls it, because Step Functions has no .sync integration for crawlers.
 * READY only means that the crawler is idle, so the flow also checks the status of the last crawl.
 */
function crawlFlow(): Flow {
  const lastCrawl = "$.seen.Crawler.LastCrawl";
  const ready: Condition = { Variable: "$.seen.Crawler.State", StringEquals: "READY" };
  const fail = (CausePath: string): FailState => ({ Type: "Fail", Error: "CrawlFailed", CausePath });
  return flow({
    "Start the crawler": {
      Type: "Task",
      Resource: integrationArn("aws-sdk:glue:startCrawler"),
      Parameters: { "Name.$": "$.crawler" },
      ResultPath: "$.started",
      // A crawl that is already running may have started before the write, so wait and start a new crawl.
      Retry: [
        retryWithBackoff(
          ["Glue.CrawlerRunningException", "Glue.GlueException", "Glue.OperationTimeoutException"],
          START_ATTEMPTS,
        ),
      ],
      Next: "Let it crawl",
    },
    "Let it crawl": { Type: "Wait", Seconds: POLL_SECONDS, Next: "Count the poll" },
    "Count the poll": pass(
      { "count.$": "States.MathAdd($.polls.count, 1)" },
      { ResultPath: "$.polls", Next: "Look at the crawler" },
    ),
    "Look at the crawler": {
      Type: "Task",
      Resource: integrationArn("aws-sdk:glue:getCrawler"),
      Parameters: { "Name.$": "$.crawler" },
      ResultPath: "$.seen",
      Retry: [RETRY_BRIEFLY],
      Next: "How did it end?",
    },
    "How did it end?": choice(
      [
        {
          And: [
            ready,
            { Variable: `${lastCrawl}.Status`, IsPresent: true },
            { Variable: `${lastCrawl}.Status`, StringEquals: "SUCCEEDED" },
          ],
          Next: "Crawled",
        },
        { And: [ready, { Variable: `${lastCrawl}.ErrorMessage`, IsPresent: true }], Next: "Crawler gave an error" },
        { And: [ready, { Variable: `${lastCrawl}.Status`, IsPresent: true }], Next: "Crawler was stopped" },
        { Variable: "$.polls.count", NumericGreaterThanEquals: MAX_POLLS, Next: "Crawler took too long" },
      ],
      "Let it crawl",
    ),
    Crawled: { Type: "Succeed", OutputPath: "$.crawler" },
    "Crawler gave an error": fail(`States.Format('{} failed: {}', $.crawler, ${lastCrawl}.ErrorMessage)`),
    "Crawler was stopped": fail(`States.Format('{} ended as {}.', $.crawler, ${lastCrawl}.Status)`),
    "Crawler took too long": fail(
      `States.Format('{} did not finish in ${(MAX_POLLS * POLL_SECONDS) / 60} minutes.', $.crawler)`,
    ),
  });
}
