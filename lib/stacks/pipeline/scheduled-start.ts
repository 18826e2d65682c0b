/** What is special about an execution that a schedule started. */
import { DOWNLOAD_AGAIN } from "../../operate/due";
import { claiming, put, unlessSuperseded } from "./locks";
import { choice, dayOf, pass, RETRY_BRIEFLY, type States, service } from "./states";

/** The status of a dataset whose download a later execution tries again. */
export const POSTPONED = "skipped for now";

/**
 * The states from "Claim the delivery" on, which leave at `$.scheduled` what the schedule changes about the run.
 *
 * Scheduler delivers at least once, and a person restarts an execution with the same input. The two look alike, so
 * a repeat runs only if the execution before it did not succeed, and then as a person's run of today.
 */
export function admitFiring(Next: string): States {
  const mine = { holder: "$$.Execution.Id", due: "$.input.time" };
  // Without its year and month, so that the table keeps one month of deliveries and no more.
  const slot = "States.ArrayGetItem(States.StringSplit($.input.time, '-'), 2)";
  const delivery = {
    item: { id: `States.Format('{} {} {}', $.input.schedule, ${slot}, $.input.attempt)`, ...mine },
    yields: "due <> :due",
  };
  return {
    ...claiming("the delivery", delivery, ["RUNNING", "SUCCEEDED"], {
      won: "Is it the first attempt?",
      tookOver: Next,
      lost: "Nothing to do",
    }),
    "Nothing to do": { Type: "Pass", Result: [], End: true },
    "Is it the first attempt?": choice(
      [{ Variable: "$.input.attempt", NumericEquals: 0, Next: "Note the firing" }],
      "Give the publisher time",
    ),
    "Note the firing": put(
      { item: { id: "$.input.schedule", ...mine }, yields: "due < :due" },
      "Take the scheduled day",
      Next,
    ),
    "Give the publisher time": { Type: "Wait", Seconds: DOWNLOAD_AGAIN.minutes * 60, Next: "Look up the schedule" },
    ...unlessSuperseded("$.input", "Take the scheduled day", "Nothing to do"),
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
export function followUp(Next: string): States {
  return {
    "Was any postponed?": choice(
      [{ Variable: "$.text", StringMatches: `*"${POSTPONED}"*`, Next: "Try those later" }],
      Next,
    ),
    "Try those later": {
      Type: "Task",
      Resource: service("states:startExecution"),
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
