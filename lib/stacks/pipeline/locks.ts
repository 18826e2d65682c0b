/**
 * States that read and write claims. A claim is an item in the Turns table that names the execution that holds it.
 * A dataset's lock is one kind of claim.
 */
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

const CONDITION_FAILED = "DynamoDB.ConditionalCheckFailedException";
const EXECUTION_NOT_FOUND = "Sfn.ExecutionDoesNotExistException";

/** Retries every error except `errorName`, which is an expected response rather than a failure. */
const retryExcept = (errorName: string): Retrier[] => [{ ErrorEquals: [errorName], MaxAttempts: 0 }, RETRY_BRIEFLY];

export interface Claim {
  /** The item's attributes, each as a path or an intrinsic function. */
  item: { id: string; holder: string; due?: string };
  /** A DynamoDB condition on `due` (stored) and `:due` (new). If it is true, the claim replaces the current holder. */
  overrideIf?: string;
}

/**
 * Returns a task that writes the claim if the item has no holder, already has this holder, has the holder at the path
 * `staleHolder`, or meets `overrideIf`. Otherwise, the task goes to `onHeldByOther`.
 */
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

/** The name of the next state for each outcome of a claim. */
interface ClaimOutcomes {
  onAcquired: string;
  onTakenOver: string;
  onHeldByOther: string;
  /** The next state if the holder's status cannot be read. If this is not set, the execution fails. */
  onUnknown?: string;
}

/**
 * Returns the states that acquire a claim. The entry state is "Claim <label>".
 *
 * A stopped execution skips its cleanup. A claim is therefore valid only while the holder's status is one of
 * `holdingStatuses`, and is taken over otherwise.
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

/**
 * Returns the states that go to `onSuperseded` if the schedule has fired again. The entry state is "Look up the
 * schedule". `firing` is the path of an object with `schedule` and `time`.
 */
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
