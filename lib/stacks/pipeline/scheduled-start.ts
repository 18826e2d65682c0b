/** What is special about an execution that a schedule started. */
import { DOWNLOAD_AGAIN } from "../../operate/due";
import { claimStates, putClaim, supersededCheckStates } from "./locks";
import { choice, dayOf, integrationArn, pass, RETRY_BRIEFLY, type States } from "./states";

/** The status of a dataset whose download a later execution tries again. */
export const POSTPONED = "skipped for now";

/**
 * The states from "Claim the delivery" on, which leave at `$.scheduled` what the schedule changes about the run.
 *
 * Scheduler delivers at least once, and a person restarts an execution with the same input. The two look alike, so
 * a repeat runs only if the execution before it did not succeed, and then as a person's run of today.
 */
export function scheduledStartStates(Next: string): States {
  const holderAndDue = { holder: "$$.Execution.Id", due: "$.input.time" };
  // Without its year and month, so that the table keeps one month of deliveries and no more.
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
    "Give the publisher time": { Type: "Wait", Seconds: DOWNLOAD_AGAIN.minutes * 60, Next: "Look up the schedule" },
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
 * The states from "Was any postponed?" on. The next attempt is an execution of its own, so that no turn is held and
 * no other dataset kept waiting meanwhile.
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
