/** Claims: items of the Turns table, each of which names the execution that holds it. */
import {
  type ChoiceRule,
  type Condition,
  catchAll,
  choice,
  deployed,
  RETRY_BRIEFLY,
  type Retrier,
  type States,
  service,
  type TaskState,
} from "./states";

export const TAKEN = "DynamoDB.ConditionalCheckFailedException";
const FORGOTTEN = "Sfn.ExecutionDoesNotExistException";

/** Retries a call, but not its plain "no". */
const retryUnless = (answer: string): Retrier[] => [{ ErrorEquals: [answer], MaxAttempts: 0 }, RETRY_BRIEFLY];

export interface Claim {
  /** Each attribute's path or intrinsic function. */
  item: { id: string; holder: string; due?: string };
  /** A condition on `due` and `:due` under which the present holder must give way. */
  yields?: string;
}

/** Writes the item unless another execution holds it, or holds it and is not the one at the path `gone`. */
export function put({ item, yields }: Claim, Next: string, ifTaken: string, gone = item.holder): TaskState {
  const text = (path: string) => ({ "S.$": path });
  return {
    Type: "Task",
    Resource: service("dynamodb:putItem"),
    Parameters: {
      TableName: deployed("Turns"),
      Item: Object.fromEntries(Object.entries(item).map(([name, path]) => [name, text(path)])),
      ConditionExpression: `attribute_not_exists(holder) OR holder = :me OR holder = :gone${yields ? ` OR ${yields}` : ""}`,
      ExpressionAttributeValues: {
        ":me": text(item.holder),
        ":gone": text(gone),
        ...(item.due && { ":due": text(item.due) }),
      },
    },
    ResultPath: "$.claim",
    Retry: retryUnless(TAKEN),
    Catch: [{ ErrorEquals: [TAKEN], ResultPath: "$.error", Next: ifTaken }],
    Next,
  };
}

const get = (id: string, Next: string): TaskState => ({
  Type: "Task",
  Resource: service("dynamodb:getItem"),
  Parameters: { TableName: deployed("Turns"), Key: { id: { "S.$": id } }, ConsistentRead: true },
  ResultPath: "$.found",
  Retry: [RETRY_BRIEFLY],
  Next,
});

interface Outcomes {
  won: string;
  tookOver: string;
  lost: string;
  /** Where to go when the holder's status cannot be had. Without it, the execution fails. */
  unsure?: string;
}

/**
 * The states from "Claim <what>" on. Stopping an execution skips its clean-up, so a claim counts only while its
 * holder has one of the `standing` statuses, and is taken over otherwise.
 */
export function claiming(
  what: string,
  claim: Claim,
  standing: string[],
  { won, tookOver, lost, unsure }: Outcomes,
): States {
  const holder = "$.found.Item.holder.S";
  return {
    [`Claim ${what}`]: put(claim, won, `Who has ${what}?`),
    [`Who has ${what}?`]: get(claim.item.id, `Has anyone ${what}?`),
    [`Has anyone ${what}?`]: choice(
      [{ Variable: holder, IsPresent: true, Next: `Ask after the holder of ${what}` }],
      `Claim ${what}`,
    ),
    [`Ask after the holder of ${what}`]: {
      Type: "Task",
      Resource: service("aws-sdk:sfn:describeExecution"),
      Parameters: { "ExecutionArn.$": holder },
      ResultSelector: { "status.$": "$.Status" },
      ResultPath: "$.theirs",
      Retry: retryUnless(FORGOTTEN),
      Catch: [
        { ErrorEquals: [FORGOTTEN], ResultPath: "$.error", Next: `Take over ${what}` },
        ...(unsure ? catchAll(unsure) : []),
      ],
      Next: `Do they keep ${what}?`,
    },
    [`Do they keep ${what}?`]: choice(
      standing.map((status): ChoiceRule => ({ Variable: "$.theirs.status", StringEquals: status, Next: lost })),
      `Take over ${what}`,
    ),
    [`Take over ${what}`]: put(claim, tookOver, `Claim ${what}`, holder),
  };
}

/** The states from "Look up the schedule" on. `firing` is the path of an object with `schedule` and `time`. */
export function unlessSuperseded(firing: string, Next: string, superseded: string): States {
  const due = "$.found.Item.due.S";
  const later: Condition[] = [
    { Variable: due, IsPresent: true },
    { Variable: due, StringGreaterThanPath: `${firing}.time` },
  ];
  return {
    "Look up the schedule": get(`${firing}.schedule`, "Has it fired since?"),
    "Has it fired since?": choice([{ And: later, Next: superseded }], Next),
  };
}
