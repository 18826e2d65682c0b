/** States that apply only to an execution that a schedule started. */
import { DOWNLOAD_RETRY } from "../../operate/due";
import { claimStates, putClaim, supersededCheckStates } from "./locks";
import { choice, dayOf, integrationArn, pass, RETRY_BRIEFLY, type States } from "./states";

/** The status of a dataset whose download will be retried by a later execution. */
export const POSTPONED = "skipped for now";

/**
 * Returns the states that deduplicate a scheduled start, and write the schedule's overrides for the run to
 * `$.scheduled`. The entry state is "Claim the delivery".
 *
 * EventBridge Scheduler may deliver an event more than once, and a user may restart an execution with the same input.
 * The two cases look the same. A repeat therefore runs only if the previous execution did not succeed, and it runs as a
 * manual run with today's date.
 */
export function scheduledStartStates(Next: string): States {
  const holderAndDue = { holder: "$$.Execution.Id", due: "$.input.time" };
  // The key omits the year and month, so the table keeps at most one month of deliveries.
  const dayAndTime = "States.ArrayGetItem(States.StringSplit($.input.time, '-'), 2)";
  const delivery = {
    item: { id: `States.Format('{} {} {}', $.input.schedule, ${dayAndTime}, $.input.attempt)`, ...holderAndDue },
    overrideIf: "due <> :due",
  };
  return {
    ...claimStates("the delivery", delivery, ["RUNNING", "SUCCEEDED"], {
      onAcquired: "Is it the first attempt?",
      onTakenOver: Next,
      onHeldByOther: "Nothing to do",
    }),
    "Nothing to do": { Type: "Pass", Result: [], End: true },
    "Is it the first attempt?": choice(
      [{ Variable: "$.input.attempt", NumericEquals: 0, Next: "Note the firing" }],
      "Give the publisher time",
    ),
    "Note the firing": putClaim(
      { item: { id: "$.input.schedule", ...holderAndDue }, overrideIf: "due < :due" },
      "Take the scheduled day",
      Next,
    ),
    "Give the publisher time": { Type: "Wait", Seconds: DOWNLOAD_RETRY.minutes * 60, Next: "Look up the schedule" },
    ...supersededCheckStates("$.input", "Take the scheduled day", "Nothing to do"),
    "Take the scheduled day": pass(
      {
        "date.$": dayOf("$.input.time"),
        "today.$": dayOf("$.input.time"),
        firing: { "schedule.$": "$.input.schedule", "time.$": "$.input.time", "attempt.$": "$.input.attempt" },
      },
      { ResultPath: "$.scheduled", Next },
    ),
  };
}

/**
 * Returns the states that start another execution to retry postponed downloads. The entry state is "Was any
 * postponed?". A separate execution holds no lock while it waits, so it does not delay other datasets.
 */
export function postponedRetryStates(Next: string): States {
  return {
    "Was any postponed?": choice(
      [{ Variable: "$.text", StringMatches: `*"${POSTPONED}"*`, Next: "Try those later" }],
      Next,
    ),
    "Try those later": {
      Type: "Task",
      Resource: integrationArn("states:startExecution"),
      Parameters: {
        "StateMachineArn.$": "$$.StateMachine.Id",
        Input: {
          "datasets.$": `$.results[?(@.status == '${POSTPONED}')].id`,
          "schedule.$": "$.run.firing.schedule",
          "time.$": "$.run.firing.time",
          "attempt.$": "States.MathAdd($.run.firing.attempt, 1)",
        },
      },
      ResultPath: "$.later",
      Retry: [RETRY_BRIEFLY],
      Next,
    },
  };
}
