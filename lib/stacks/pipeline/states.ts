/**
 * Types and helpers for the parts of the Amazon States Language that the state machines use.
 * The definitions use JSONPath rather than JSONata, because moto can execute JSONPath.
 */

/** A JSON template. A key that ends in `.$` takes its value from a path or an intrinsic function. */
export type Payload = Record<string, unknown>;

export interface Retrier {
  ErrorEquals: string[];
  IntervalSeconds?: number;
  MaxDelaySeconds?: number;
  JitterStrategy?: "FULL" | "NONE";
  MaxAttempts: number;
}

export interface Catcher {
  ErrorEquals: string[];
  ResultPath: string;
  Next: string;
}

type Comparison =
  | { BooleanEquals: boolean }
  | { IsPresent: boolean }
  | { IsString: boolean }
  | { NumericEquals: number }
  | { NumericGreaterThan: number }
  | { NumericGreaterThanEquals: number }
  | { NumericLessThan: number }
  | { StringEquals: string }
  | { StringEqualsPath: string }
  | { StringGreaterThanPath: string }
  | { StringLessThanPath: string }
  | { StringMatches: string };

export type Condition = ({ Variable: string } & Comparison) | { And: Condition[] } | { Or: Condition[] };

export type ChoiceRule = Condition & { Next: string };

/** A state either names the next state or ends its flow. */
type Transition = { Next: string; End?: never } | { End: true; Next?: never };

interface Paths {
  InputPath?: string;
  ResultPath?: string;
  OutputPath?: string;
}

/** The fields that Task, Map and Parallel states share. */
interface WorkFields extends Paths {
  ResultSelector?: Payload;
  Retry?: Retrier[];
  Catch?: Catcher[];
}

interface TaskFields extends WorkFields {
  Type: "Task";
  Resource: string;
  Parameters: Payload;
}

export type TaskState = TaskFields & Transition;

export type PassState = { Type: "Pass"; Parameters?: Payload; Result?: unknown } & Paths & Transition;

type WaitState = { Type: "Wait" } & ({ Seconds: number } | { SecondsPath: string }) & Transition;

export type ParallelState = { Type: "Parallel"; Branches: Flow[] } & WorkFields & Transition;

type MapState = {
  Type: "Map";
  ItemsPath: string;
  ItemSelector: Payload;
  ItemProcessor: Flow & { ProcessorConfig: { Mode: "INLINE" } };
} & WorkFields &
  Transition;

interface ChoiceState {
  Type: "Choice";
  Choices: ChoiceRule[];
  Default: string;
}

interface SucceedState {
  Type: "Succeed";
  OutputPath?: string;
}

export type FailState = { Type: "Fail"; Error: string } & ({ Cause: string } | { CausePath: string });

export type State =
  TaskState | PassState | WaitState | ParallelState | MapState | ChoiceState | SucceedState | FailState;

/** States by name. */
export type States = Record<string, State>;

/** A state machine's definition, a branch of a Parallel state, or the body of a Map state. */
export interface Flow {
  StartAt: string;
  States: States;
  TimeoutSeconds?: number;
}

/** Returns a flow that starts at the first of the given states. */
export function flow(States: States, options: Pick<Flow, "TimeoutSeconds"> = {}): Flow {
  return { StartAt: Object.keys(States)[0] ?? "", States, ...options };
}

/** Returns a placeholder that CloudFormation replaces at deployment. EtlPipelineStack supplies the values. */
export const substitution = (
  name: "Partition" | "Bucket" | "Alerts" | "Turns" | "DatasetMachine" | "TurnMachine",
): string => `\${${name}}`;

export const integrationArn = (action: string): string => `arn:${substitution("Partition")}:states:::${action}`;

export const dayOf = (path: string): string => `States.ArrayGetItem(States.StringSplit(${path}, 'T'), 0)`;

export const pass = (Parameters: Payload, fields: Paths & Transition): PassState => ({
  Type: "Pass",
  Parameters,
  ...fields,
});

export const choice = (Choices: ChoiceRule[], Default: string): ChoiceState => ({ Type: "Choice", Choices, Default });

export const catchAll = (Next: string): Catcher[] => [{ ErrorEquals: ["States.ALL"], ResultPath: "$.error", Next }];

/** Retries transient errors with exponential backoff and jitter. The retries take about `attempts` minutes in total. */
export const retryWithBackoff = (ErrorEquals: string[], attempts: number): Retrier => ({
  ErrorEquals,
  IntervalSeconds: 10,
  MaxDelaySeconds: 120,
  JitterStrategy: "FULL",
  MaxAttempts: attempts,
});

/** Retries any error three times. Use it only for a call that is safe to repeat. */
export const RETRY_BRIEFLY: Retrier = { ErrorEquals: ["States.ALL"], IntervalSeconds: 2, MaxAttempts: 3 };

/**
 * Returns a task that runs a nested state machine and waits for it. Stopping the parent execution also stops the nested
 * execution. The caller adds `Next` or `End`.
 */
export function runNestedMachine(machine: "DatasetMachine" | "TurnMachine", input: Payload): TaskFields {
  return {
    Type: "Task",
    Resource: integrationArn("states:startExecution.sync:2"),
    Parameters: {
      StateMachineArn: substitution(machine),
      Input: { ...input, "AWS_STEP_FUNCTIONS_STARTED_BY_EXECUTION_ID.$": "$$.Execution.Id" },
    },
    Retry: [
      retryWithBackoff(["StepFunctions.AWSStepFunctionsException", "StepFunctions.ExecutionLimitExceededException"], 4),
    ],
  };
}
