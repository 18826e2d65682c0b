/** Which failures of a job are tried again. */
import { resultsPath } from "../../config/names";
import { DOWNLOAD_AGAIN } from "../../operate/due";
import { POSTPONED } from "./scheduled-start";
import {
  type Condition,
  catchAll,
  choice,
  dayOf,
  deployed,
  pass,
  RETRY_BRIEFLY,
  type States,
  service,
  type TaskState,
} from "./states";

const RETRIES = 2;
const PAUSE_SECONDS = 120;

/** Glue's guide lists the cases in which a run gets no workers, but not its messages, so these are loose. */
const NO_CAPACITY = ["*esource* unavailable*", "*ax* concurrent *", "*nsufficient*apacity*"];

/** Puts the result that the job stored at `$.stored.result`. */
export const readResult = (Next: string, ifAbsent: string): TaskState => ({
  Type: "Task",
  Resource: service("aws-sdk:s3:getObject"),
  Parameters: {
    Bucket: deployed("Bucket"),
    "Key.$": `States.Format('${resultsPath("{}")}/{}.json', $.id, $.run.run_id)`,
  },
  ResultSelector: { "result.$": "States.StringToJson($.Body)" },
  ResultPath: "$.stored",
  Retry: [RETRY_BRIEFLY],
  Catch: catchAll(ifAbsent),
  Next,
});

/**
 * The states from "Read why" on, for a run that failed with a message. A job that got as far as a result says there
 * whether its fault passes, so no text of the data's can be taken for Glue's. `$.tries` has their `count`, and the
 * start of the last result that was `seen`: all tries share one run id, and so one result file.
 */
export function retrying(again: string, giveUp: string): States {
  const transient = (kind: string): Condition[] => [
    { Variable: "$.stored.result.transient", IsPresent: true },
    { Variable: "$.stored.result.transient", StringEquals: kind },
  ];
  const message = "$.ended.run.ErrorMessage";
  const scheduled: Condition = { Variable: "$.run.firing", IsPresent: true };
  return {
    "Read why": readResult("Will it pass?", "Had Glue no capacity?"),
    "Will it pass?": choice(
      [
        { Variable: "$.stored.result.started_at", StringEqualsPath: "$.tries.seen", Next: "Had Glue no capacity?" },
        { And: transient("workers"), Next: "Remember the result" },
        { And: [...transient("source"), scheduled], Next: "Look at the clock" },
      ],
      giveUp,
    ),
    "Had Glue no capacity?": choice(
      [
        {
          Or: NO_CAPACITY.map((text): Condition => ({ Variable: message, StringMatches: text })),
          Next: "May it run again?",
        },
      ],
      giveUp,
    ),
    "Remember the result": {
      Type: "Pass",
      InputPath: "$.stored.result.started_at",
      ResultPath: "$.tries.seen",
      Next: "May it run again?",
    },
    "May it run again?": choice(
      [
        // A second undo would take back a second load.
        { Variable: "$.run.action", StringEquals: "restore", Next: giveUp },
        { Variable: "$.tries.count", NumericLessThan: RETRIES, Next: "Count the try" },
      ],
      giveUp,
    ),
    "Count the try": pass(
      { "count.$": "States.MathAdd($.tries.count, 1)", "seen.$": "$.tries.seen" },
      { ResultPath: "$.tries", Next: "Let Glue recover" },
    ),
    "Let Glue recover": { Type: "Wait", Seconds: PAUSE_SECONDS, Next: again },

    "Look at the clock": pass(
      { "now.$": "$$.State.EnteredTime", "cutoff.$": `States.Format('{}T${DOWNLOAD_AGAIN.cutoff}', $.run.date)` },
      { ResultPath: "$.clock", Next: "Is there time today?" },
    ),
    "Is there time today?": choice(
      [
        {
          And: [
            { Variable: "$.run.firing.attempt", NumericLessThan: DOWNLOAD_AGAIN.times },
            { Variable: "$.clock.now", StringLessThanPath: "$.clock.cutoff" },
          ],
          Next: "Postponed",
        },
      ],
      giveUp,
    ),
    Postponed: { Type: "Pass", Result: { status: POSTPONED }, End: true },
  };
}

/** The states from "Is it a later attempt?" on. One that was kept waiting past midnight must not download. */
export function mindingTheDay(Next: string): States {
  const later: Condition[] = [
    { Variable: "$.run.firing", IsPresent: true },
    { Variable: "$.run.firing.attempt", NumericGreaterThan: 0 },
  ];
  return {
    "Is it a later attempt?": choice([{ And: later, Next: "Read the day" }], Next),
    "Read the day": pass({ "day.$": dayOf("$$.State.EnteredTime") }, { ResultPath: "$.clock", Next: "Tell the job" }),
    "Tell the job": { Type: "Pass", InputPath: "$.clock.day", ResultPath: "$.run.today", Next },
  };
}
