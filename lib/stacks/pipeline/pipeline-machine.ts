import type { Deployment } from "../../config/environment";
import { connectedGroups, splitIntoWaves } from "../../config/graph";
import { type Job, jobsOf } from "../../config/jobs";
import { STEP } from "../../config/names";
import { datasetFlow, type RequestedConditions } from "./dataset-flow";
import { acceptedNames, inputStates } from "./pipeline-input";
import { postponedRetryStates } from "./scheduled-start";
import {
  type Condition,
  catchAll,
  choice,
  type Flow,
  flow,
  integrationArn,
  type ParallelState,
  pass,
  RETRY_BRIEFLY,
  runNestedMachine,
  substitution,
} from "./states";

/**
 * Returns the state machine that runs the requested datasets and every dataset downstream of them.
 *
 * Every input key is optional: `datasets` (default: all), `date`, `sources` (URLs by dataset id), `force`, `no_reuse`
 * and `full_refresh`. The CLI adds `repair_follows` and `exact`, a schedule adds `schedule` and `time`, and a retry of
 * a download adds `attempt`. An `action` other than "load" runs only on the requested datasets, and accepts `dry_run`
 * and `to`.
 *
 * The machine treats a many-table dataset as one dataset. To run some of its tables, the CLI uploads a selection that
 * the job reads, lists every dataset of the run, and sets `exact`, so that the readers of the other tables do not start.
 *
 * Datasets that are connected by dependencies form a group. Groups run in parallel. Each group holds its own lock and
 * runs its datasets in waves, in dependency order.
 */
export function pipelineMachine(project: Deployment): Flow {
  const jobs = jobsOf(project.datasets);
  const isRequested = (datasets: Job[]): Condition[] => [
    { Variable: "$.named", StringEquals: "[]" },
    ...datasets
      .flatMap((dataset) => acceptedNames(jobs, dataset))
      .map((name): Condition => ({ Variable: "$.named", StringMatches: `*"${name}"*` })),
  ];
  return flow({
    ...inputStates(jobs),
    "Run the groups": {
      Type: "Parallel",
      Branches: connectedGroups(jobs).map((group) => groupFlow(project, group, isRequested)),
      ResultSelector: { "results.$": "$[*][*]" },
      ResultPath: "$.ran",
      Next: "Sum up",
    },
    "Sum up": pass(
      { "run.$": "$.run", "results.$": "$.ran.results", "text.$": "States.JsonToString($.ran.results)" },
      { Next: "Was any postponed?" },
    ),
    ...postponedRetryStates("Did any fail?"),
    "Did any fail?": choice(
      [{ Variable: "$.text", StringMatches: '*"failed"*', Next: "List the failures" }],
      "Succeeded",
    ),
    "List the failures": pass({ "ids.$": "$.results[?(@.status == 'failed')].id" }, { Next: "Failed" }),
    Failed: {
      Type: "Fail",
      Error: "DatasetsFailed",
      CausePath: "States.Format('These datasets failed: {}', States.JsonToString($.ids))",
    },
    Succeeded: { Type: "Succeed", OutputPath: "$.results" },
  });
}

/**
 * Returns the flow that locks a group, runs its waves and releases the lock. The flow outputs a list of `{id, status}`.
 */
function groupFlow(project: Deployment, group: Job[], isRequested: RequestedConditions): Flow {
  const id = group[0]?.id ?? "";
  const waves = splitIntoWaves(group);
  const statusPath = (dataset: Job) => {
    const wave = waves.findIndex((members) => members.includes(dataset));
    return `$.wave${wave}[${waves[wave]?.indexOf(dataset)}].status`;
  };
  const waveName = (index: number) => (index < waves.length ? `Wave ${index + 1} ${id}` : `Release ${id}`);
  const waveStates = waves.map((wave, index): [string, ParallelState] => [
    waveName(index),
    {
      Type: "Parallel",
      Branches: wave.map((dataset) =>
        datasetFlow(project, dataset, { isRequested, statusPath, isAlone: group.length === 1 }),
      ),
      ResultPath: `$.wave${index}`,
      Next: waveName(index + 1),
    },
  ]);
  return flow({
    [`Group ${id}`]: choice([{ Or: isRequested(group), Next: `${STEP.lock} ${id}` }], `Leave ${id}`),
    [`Leave ${id}`]: { Type: "Pass", Result: [], End: true },
    [`${STEP.lock} ${id}`]: {
      ...runNestedMachine("TurnMachine", { group: id, "holder.$": "$$.Execution.Id", "run.$": "$.run" }),
      ResultSelector: { "taken.$": "$.Output.taken" },
      ResultPath: "$.turn",
      Catch: catchAll(`${STEP.lockTimeout} ${id}`),
      Next: `Go ${id}`,
    },
    [`Go ${id}`]: choice([{ Variable: "$.turn.taken", BooleanEquals: true, Next: waveName(0) }], `Yield ${id}`),
    [`Yield ${id}`]: { Type: "Pass", Result: [{ id, status: "superseded" }], End: true },
    [`${STEP.lockTimeout} ${id}`]: { Type: "Pass", Result: [{ id, status: "failed" }], End: true },
    ...Object.fromEntries(waveStates),
    [`Release ${id}`]: {
      Type: "Task",
      Resource: integrationArn("dynamodb:deleteItem"),
      Parameters: {
        TableName: substitution("Turns"),
        Key: { id: { S: id } },
        ConditionExpression: "holder = :me",
        ExpressionAttributeValues: { ":me": { "S.$": "$$.Execution.Id" } },
      },
      ResultPath: "$.turn",
      Retry: [RETRY_BRIEFLY],
      // If the release fails, another execution takes over the lock after this execution has ended.
      Catch: catchAll(`Results ${id}`),
      Next: `Results ${id}`,
    },
    [`Results ${id}`]: pass(
      { "waves.$": `States.Array(${waves.map((_, index) => `$.wave${index}`).join(", ")})` },
      { OutputPath: "$.waves[*][*]", End: true },
    ),
  });
}
