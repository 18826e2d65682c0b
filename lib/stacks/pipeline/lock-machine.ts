import { claimStates, supersededCheckStates } from "./locks";
import { choice, type Flow, flow, pass } from "./states";

const WAIT_STEP_SECONDS = 20;
const MAX_WAIT_SECONDS = 300;

/**
 * Waits until the execution `holder` has the turn on the datasets of `group`, and gives `{taken: true}`.
 * A scheduled `run` leaves with `{taken: false}` once its schedule has fired again, since that firing does its work.
 *
 * Only the waiter that came first may take the turn, or a schedule that always has one waiting could starve the others.
 * Polls grow rarer, so 12 hours are 150 of them, each of at most 15 transitions and 70 events.
 */
export function lockMachine(): Flow {
  const firstPlace = {
    item: {
      id: "States.Format('first in line for {}', $.group)",
      holder: "$$.Execution.Id",
      due: "$.waiting.since",
    },
    overrideIf: "due > :due",
  };
  const continueAt = (next: string) => ({
    onAcquired: next,
    onTakenOver: next,
    onHeldByOther: "Wait",
    onUnknown: "Wait",
  });
  return flow(
    {
      Begin: pass(
        { "since.$": "$$.State.EnteredTime", seconds: WAIT_STEP_SECONDS },
        { ResultPath: "$.waiting", Next: "Claim first place" },
      ),
      ...claimStates("first place", firstPlace, ["RUNNING"], continueAt("Claim the turn")),
      ...claimStates("the turn", { item: { id: "$.group", holder: "$.holder" } }, ["RUNNING"], continueAt("Taken")),
      Taken: { Type: "Pass", Result: { taken: true }, End: true },

      Wait: { Type: "Wait", SecondsPath: "$.waiting.seconds", Next: "What now?" },
      "What now?": choice(
        [{ Variable: "$.run.firing", IsPresent: true, Next: "Look up the schedule" }],
        "Wait longer next time?",
      ),
      ...supersededCheckStates("$.run.firing", "Wait longer next time?", "Superseded"),
      Superseded: { Type: "Pass", Result: { taken: false }, End: true },
      "Wait longer next time?": choice(
        [{ Variable: "$.waiting.seconds", NumericLessThan: MAX_WAIT_SECONDS, Next: "Lengthen the wait" }],
        "Claim first place",
      ),
      "Lengthen the wait": pass(
        { "since.$": "$.waiting.since", "seconds.$": `States.MathAdd($.waiting.seconds, ${WAIT_STEP_SECONDS})` },
        { ResultPath: "$.waiting", Next: "Claim first place" },
      ),
    },
    { TimeoutSeconds: 12 * 3600 },
  );
}
