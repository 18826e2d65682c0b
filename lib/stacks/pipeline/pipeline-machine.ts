import type { Dataset } from "../../config/dataset";
import { groupsOf, wavesOf } from "../../config/graph";
import { jobName, logGroupPrefix, resultsPath, STEP } from "../../config/names";
import type { Project } from "../../config/project";
import {
  catchAll,
  choice,
  deployed,
  type Flow,
  flow,
  pass,
  RETRY_BRIEFLY,
  runMachine,
  type States,
  service,
} from "./states";
import { RETRY_UNLESS_TAKEN, TAKEN } from "./turn-machine";

const dayOf = (path: string) => `States.ArrayGetItem(States.StringSplit(${path}, 'T'), 0)`;

/**
 * Runs the named datasets and all downstream of them. Every key of the input is optional:
 * `datasets` (default: all), `date`, `sources` (URLs by dataset id) and `force`. A schedule adds `schedule` and `time`.
 * An `action` other than "load" runs on the named datasets alone, and takes `dry_run` and `to`.
 *
 * Datasets that are connected form a group. Groups run side by side, each in waves, and each under its own turn.
 */
export function pipelineMachine(project: Project): Flow {
  const references = (dataset: Dataset) =>
    project.datasets.filter(({ name }) => name === dataset.name).length > 1 ? [dataset.id] : [dataset.id, dataset.name];
  const named = (datasets: Dataset[]) => [
    { Variable: "$.named", StringEquals: "[]" },
    ...datasets.flatMap(references).map((reference) => ({ Variable: "$.named", StringMatches: `*"${reference}"*` })),
  ];
  return flow({
    ...readInput(project.datasets.flatMap(references)),
    "Run the groups": {
      Type: "Parallel",
      Branches: groupsOf(project.datasets).map((group) => groupFlow(project, group, named)),
      ResultSelector: { "results.$": "$[*][*]" },
      Next: "Sum up",
    },
    "Sum up": pass({ "results.$": "$.results", "text.$": "States.JsonToString($.results)" }, { Next: "Did any fail?" }),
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

function readInput(known: string[]): States {
  const refuse = (Cause: string) => ({ Type: "Fail", Error: "WrongInput", Cause });
  return {
    "Set defaults": pass(
      {
        defaults: {
          datasets: [],
          "date.$": dayOf("$$.State.EnteredTime"),
          sources: {},
          force: false,
          action: "load",
          dry_run: false,
          to: {},
          schedule: "",
          "time.$": "$$.State.EnteredTime",
        },
        "given.$": "$",
      },
      { Next: "Read the input" },
    ),
    "Read the input": pass({ "input.$": "States.JsonMerge($.defaults, $.given, false)" }, { Next: "Who started it?" }),
    "Who started it?": choice(
      [
        { Variable: "$.input.datasets", IsString: true, Next: "Not a list" },
        { Variable: "$.input.schedule", StringEquals: "", Next: "Check the names" },
      ],
      "Claim the delivery",
    ),
    "Not a list": refuse('"datasets" must be a list, such as ["bronze/prices"].'),
    // Scheduler delivers at least once. Only the first delivery of a scheduled time runs.
    "Claim the delivery": {
      Type: "Task",
      Resource: service("dynamodb:putItem"),
      Parameters: {
        TableName: deployed("Turns"),
        Item: {
          id: { "S.$": "$.input.schedule" },
          due: { "S.$": "$.input.time" },
          holder: { "S.$": "$$.Execution.Id" },
        },
        ConditionExpression: "attribute_not_exists(due) OR due < :due OR holder = :me",
        ExpressionAttributeValues: { ":due": { "S.$": "$.input.time" }, ":me": { "S.$": "$$.Execution.Id" } },
      },
      ResultPath: "$.claim",
      Retry: RETRY_UNLESS_TAKEN,
      Catch: [{ ErrorEquals: [TAKEN], Next: "Delivered before" }],
      Next: "Take the scheduled day",
    },
    "Delivered before": { Type: "Pass", Result: [], End: true },
    "Take the scheduled day": pass(
      { "day.$": dayOf("$.input.time") },
      { ResultPath: "$.due", Next: "Use it as the date" },
    ),
    "Use it as the date": { Type: "Pass", InputPath: "$.due.day", ResultPath: "$.input.date", Next: "Check the names" },
    "Check the names": {
      Type: "Map",
      ItemsPath: "$.input.datasets",
      ItemSelector: { "name.$": "$$.Map.Item.Value" },
      ItemProcessor: {
        ProcessorConfig: { Mode: "INLINE" },
        ...flow({
          "Is it a dataset?": choice(
            [{ Or: known.map((name) => ({ Variable: "$.name", StringEquals: name })), Next: "Known" }],
            "Unknown",
          ),
          Known: { Type: "Succeed" },
          Unknown: {
            Type: "Fail",
            Error: "WrongInput",
            CausePath: "States.Format('{} is not a deployed dataset.', States.JsonToString($.name))",
          },
        }),
      },
      ResultPath: "$.checked",
      Next: "Plan the run",
    },
    "Plan the run": pass(
      {
        run: {
          "run_id.$": "$$.Execution.Name",
          "date.$": "$.input.date",
          "today.$": dayOf("$.input.time"),
          "sources.$": "$.input.sources",
          "force.$": "$.input.force",
          "action.$": "$.input.action",
          "dry_run.$": "$.input.dry_run",
          "to.$": "$.input.to",
        },
        "named.$": "States.JsonToString($.input.datasets)",
      },
      { Next: "Run the groups" },
    ),
  };
}

type Named = (datasets: Dataset[]) => object[];

/** Gives a list of `{id, status}`. */
function groupFlow(project: Project, group: Dataset[], named: Named): Flow {
  const id = group[0]?.id ?? "";
  const waves = wavesOf(group);
  const statusOf = (dataset: Dataset) => {
    const wave = waves.findIndex((each) => each.includes(dataset));
    return `$.wave${wave}[${waves[wave]?.indexOf(dataset)}].status`;
  };
  const waveName = (index: number) => (index < waves.length ? `Wave ${index + 1} ${id}` : `Release ${id}`);
  const steps = waves.map((wave, index) => [
    waveName(index),
    {
      Type: "Parallel",
      Branches: wave.map((dataset) => datasetFlow(project, dataset, named, statusOf)),
      ResultPath: `$.wave${index}`,
      Next: waveName(index + 1),
    },
  ]);
  return flow({
    [`Group ${id}`]: choice([{ Or: named(group), Next: `${STEP.turn} ${id}` }], `Leave ${id}`),
    [`Leave ${id}`]: { Type: "Pass", Result: [], End: true },
    [`${STEP.turn} ${id}`]: {
      ...runMachine("TurnMachine", { group: id, "holder.$": "$$.Execution.Id" }),
      ResultSelector: { taken: true },
      ResultPath: "$.turn",
      Catch: catchAll(`${STEP.noTurn} ${id}`),
      Next: waveName(0),
    },
    [`${STEP.noTurn} ${id}`]: { Type: "Pass", Result: [{ id, status: "failed" }], End: true },
    ...Object.fromEntries(steps),
    [`Release ${id}`]: {
      Type: "Task",
      Resource: service("dynamodb:deleteItem"),
      Parameters: {
        TableName: deployed("Turns"),
        Key: { id: { S: id } },
        ConditionExpression: "holder = :me",
        ExpressionAttributeValues: { ":me": { "S.$": "$$.Execution.Id" } },
      },
      ResultPath: "$.turn",
      Retry: [RETRY_BRIEFLY],
      // A turn that is left behind is taken over once this execution has ended.
      Catch: catchAll(`Results ${id}`),
      Next: `Results ${id}`,
    },
    [`Results ${id}`]: pass(
      { "waves.$": `States.Array(${waves.map((_, index) => `$.wave${index}`).join(", ")})` },
      { OutputPath: "$.waves[*][*]", End: true },
    ),
  });
}

/** Gives `{id, status}`, and never fails: a failure in one branch of a Parallel state would cancel the others' jobs. */
function datasetFlow(project: Project, dataset: Dataset, named: Named, statusOf: (dataset: Dataset) => string): Flow {
  const { id, sources } = dataset;
  const job = jobName(project.config.etl_resource_prefix, id);
  const loadsAfter = (...statuses: string[]) => {
    const Or = statuses.flatMap((status) =>
      sources.map((source) => ({ Variable: statusOf(source), StringEquals: status })),
    );
    return sources.length ? [{ And: [{ Variable: "$.run.action", StringEquals: "load" }, { Or }] }] : [];
  };
  const end = (status: string) => ({ Type: "Pass", Result: { id, status }, End: true });
  const blocked = loadsAfter("failed", "skipped").map((rule) => ({ ...rule, Next: `Skip ${id}` }));
  return flow({
    [`Choose ${id}`]: choice(
      [...blocked, { Or: [...named([dataset]), ...loadsAfter("succeeded")], Next: `${STEP.run} ${id}` }],
      `Omit ${id}`,
    ),
    [`${STEP.run} ${id}`]: {
      ...runMachine("DatasetMachine", {
        id,
        job,
        logs: logGroupPrefix(job),
        results: resultsPath(id),
        "run.$": "$.run",
      }),
      ResultSelector: { id, "status.$": "$.Output.status" },
      Catch: catchAll(`${STEP.failed} ${id}`),
      End: true,
    },
    [`${STEP.failed} ${id}`]: end("failed"),
    ...(sources.length && { [`Skip ${id}`]: end("skipped") }),
    [`Omit ${id}`]: end("not asked for"),
  });
}
