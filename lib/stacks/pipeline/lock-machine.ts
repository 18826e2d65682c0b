import { claiming, unlessSuperseded } from "./locks";
import { choice, type Flow, flow, pass } from "./states";

const STEP_SECONDS = 20;
const LONGEST_SECONDS = 300;

/**
 * Waits until the execution `holder` has the turn on the datasets of `group`, and gives `{taken: true}`.
 * A scheduled `run` leaves with `{taken: false}` once its schedule has fired again, since that firing does its work.
 *
 * Only the waiter that came first may take the turn, or a schedule that always has one waiting could starve the others.
 * Polls grow rarer, so 12 hours are 150 of them, each of at most 15 transitions and 70 events.
 */
export function turnMachine(): Flow {
  const place = {
    item: {
      id: "States.Format('first in line for {}', $.group)",
      holder: "$$.Execution.Id",
      due: "$.waiting.since",
    },
    yields: "due > :due",
  };
  const then = (next: string) => ({ won: next, tookOver: next, lost: "Wait", unsure: "Wait" });
  return flow(
    {
      Begin: pass(
        { "since.$": "$$.State.EnteredTime", seconds: STEP_SECONDS },
        { ResultPath: "$.waiting", Next: "Claim first place" },
      ),
      ...claiming("first place", place, ["RUNNING"], then("Claim the turn")),
      ...claiming("the turn", { item: { id: "$.group", holder: "$.holder" } }, ["RUNNING"], then("Taken")),
      Taken: { Type: "Pass", Result: { taken: true }, End: true },

      Wait: { Type: "Wait", SecondsPath: "$.waiting.seconds", Next: "What now?" },
      "What now?": choice(
        [{ Variable: "$.run.firing", IsPresent: true, Next: "Look up the schedule" }],
        "Wait longer next time?",
      ),
      ...unlessSuperseded("$.run.firing", "Wait longer next time?", "Superseded"),
      Superseded: { Type: "Pass", Result: { taken: false }, End: true },
      "Wait longer next time?": choice(
        [{ Variable: "$.waiting.seconds", NumericLessThan: LONGEST_SECONDS, Next: "Lengthen the wait" }],
        "Claim first place",
      ),
      "Lengthen the wait": pass(
        { "since.$": "$.waiting.since", "seconds.$": `States.MathAdd($.waiting.seconds, ${STEP_SECONDS})` },
        { ResultPath: "$.waiting", Next: "Claim first place" },
      ),
    },
    { TimeoutSeconds: 12 * 3600 },
  );
}
