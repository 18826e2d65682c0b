import { claimStates, supersededCheckStates } from "./locks";
import { choice, type Flow, flow, pass } from "./states";

const WAIT_STEP_SECONDS = 20;
const MAX_WAIT_SECONDS = 300;

/**
 * Returns the state machine that acquires the lock on a group of datasets. Deployed names call the lock "the turn".
 *
 * The machine waits until the execution `holder` holds the lock on `group`, and then outputs `{taken: true}`. If `run`
 * is scheduled and its schedule fires again first, the machine outputs `{taken: false}`, because the later execution
 * does the same work.
 *
 * Only the longest-waiting execution (the holder of "first place") may acquire the lock. Otherwise, a schedule that
 * always has an execution waiting could starve the others.
 *
 * The polling interval grows, so 12 hours of waiting take 150 polls. Each poll uses at most 15 state transitions and 70
 * history events.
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
