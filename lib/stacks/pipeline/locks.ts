/** Claims: items of the Turns table, each of which names the execution that holds it. */
import {
  type ChoiceRule,
  type Condition,
  catchAll,
  choice,
  integrationArn,
  RETRY_BRIEFLY,
  type Retrier,
  type States,
  substitution,
  type TaskState,
} from "./states";

export const CONDITION_FAILED = "DynamoDB.ConditionalCheckFailedException";
const EXECUTION_NOT_FOUND = "Sfn.ExecutionDoesNotExistException";

/** Retries a call, but not its plain "no". */
const retryExcept = (errorName: string): Retrier[] => [{ ErrorEquals: [errorName], MaxAttempts: 0 }, RETRY_BRIEFLY];

export interface Claim {
  /** Each attribute's path or intrinsic function. */
  item: { id: string; holder: string; due?: string };
  /** A condition on `due` and `:due` under which the present holder must give way. */
  overrideIf?: string;
}

/** Writes the item unless another execution holds it, or holds it and is not the one at the path `gone`. */
export function putClaim(
  { item, overrideIf }: Claim,
  Next: string,
  onHeldByOther: string,
  staleHolder = item.holder,
): TaskState {
  const stringAttribute = (path: string) => ({ "S.$": path });
  return {
    Type: "Task",
    Resource: integrationArn("dynamodb:putItem"),
    Parameters: {
      TableName: substitution("Turns"),
      Item: Object.fromEntries(Object.entries(item).map(([name, path]) => [name, stringAttribute(path)])),
      ConditionExpression: `attribute_not_exists(holder) OR holder = :me OR holder = :gone${overrideIf ? ` OR ${overrideIf}` : ""}`,
      ExpressionAttributeValues: {
        ":me": stringAttribute(item.holder),
        ":gone": stringAttribute(staleHolder),
        ...(item.due && { ":due": stringAttribute(item.due) }),
      },
    },
    ResultPath: "$.claim",
    Retry: retryExcept(CONDITION_FAILED),
    Catch: [{ ErrorEquals: [CONDITION_FAILED], ResultPath: "$.error", Next: onHeldByOther }],
    Next,
  };
}

const getClaim = (id: string, Next: string): TaskState => ({
  Type: "Task",
  Resource: integrationArn("dynamodb:getItem"),
  Parameters: { TableName: substitution("Turns"), Key: { id: { "S.$": id } }, ConsistentRead: true },
  ResultPath: "$.found",
  Retry: [RETRY_BRIEFLY],
  Next,
});

interface ClaimOutcomes {
  onAcquired: string;
  onTakenOver: string;
  onHeldByOther: string;
  /** Where to go when the holder's status cannot be had. Without it, the execution fails. */
  onUnknown?: string;
}

/**
 * The states from "Claim <what>" on. Stopping an execution skips its clean-up, so a claim counts only while its
 * holder has one of the `standing` statuses, and is taken over otherwise.
 */
export function claimStates(
  label: string,
  claim: Claim,
  holdingStatuses: string[],
  { onAcquired, onTakenOver, onHeldByOther, onUnknown }: ClaimOutcomes,
): States {
  const holder = "$.found.Item.holder.S";
  return {
    [`Claim ${label}`]: putClaim(claim, onAcquired, `Who has ${label}?`),
    [`Who has ${label}?`]: getClaim(claim.item.id, `Has anyone ${label}?`),
    [`Has anyone ${label}?`]: choice(
      [{ Variable: holder, IsPresent: true, Next: `Ask after the holder of ${label}` }],
      `Claim ${label}`,
    ),
    [`Ask after the holder of ${label}`]: {
      Type: "Task",
      Resource: integrationArn("aws-sdk:sfn:describeExecution"),
      Parameters: { "ExecutionArn.$": holder },
      ResultSelector: { "status.$": "$.Status" },
      ResultPath: "$.theirs",
      Retry: retryExcept(EXECUTION_NOT_FOUND),
      Catch: [
        { ErrorEquals: [EXECUTION_NOT_FOUND], ResultPath: "$.error", Next: `Take over ${label}` },
        ...(onUnknown ? catchAll(onUnknown) : []),
      ],
      Next: `Do they keep ${label}?`,
    },
    [`Do they keep ${label}?`]: choice(
      holdingStatuses.map(
        (status): ChoiceRule => ({ Variable: "$.theirs.status", StringEquals: status, Next: onHeldByOther }),
      ),
      `Take over ${label}`,
    ),
    [`Take over ${label}`]: putClaim(claim, onTakenOver, `Claim ${label}`, holder),
  };
}

/** The states from "Look up the schedule" on. `firing` is the path of an object with `schedule` and `time`. */
export function supersededCheckStates(firing: string, Next: string, onSuperseded: string): States {
  const due = "$.found.Item.due.S";
  const firedAgain: Condition[] = [
    { Variable: due, IsPresent: true },
    { Variable: due, StringGreaterThanPath: `${firing}.time` },
  ];
  return {
    "Look up the schedule": getClaim(`${firing}.schedule`, "Has it fired since?"),
    "Has it fired since?": choice([{ And: firedAgain, Next: onSuperseded }], Next),
  };
}
