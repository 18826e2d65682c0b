import { backfillMinutes, type Deployment, isContinuous } from "../../config/environment";
import { connectedGroups, splitIntoWaves } from "../../config/graph";
import { type Job, jobsOf } from "../../config/jobs";
import { jobName, STEP } from "../../config/names";
import { DEFAULT_BACKFILL_MINUTES } from "../../config/schema/job-schema";
import { postponedRetryStates, scheduledStartStates } from "./scheduled-start";
import {
  type ChoiceRule,
  type Condition,
  catchAll,
  choice,
  dayOf,
  type FailState,
  type Flow,
  flow,
  integrationArn,
  type ParallelState,
  type PassState,
  pass,
  RETRY_BRIEFLY,
  runNestedMachine,
  type States,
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

/** Returns the names by which the input may request a dataset: its id and, if no other layer uses it, its name. */
const acceptedNames = (jobs: Job[], { id, name }: Job) =>
  jobs.filter((other) => other.name === name).length > 1 ? [id] : [id, name];

/** Returns the keys of the input's `sources` that the dataset's job reads. */
const sourceKeys = ({ id, name }: Job) => (id.startsWith("bronze/") ? [id, name] : []);

/** Returns the states that apply the input's defaults, validate the dataset names and build `$.run`. */
function inputStates(jobs: Job[]): States {
  const known = jobs.flatMap((dataset) => acceptedNames(jobs, dataset));
  const hasManyTables = jobs.some((job) => job.hasManyTables);
  const wrongInput = (Cause: string): FailState => ({ Type: "Fail", Error: "WrongInput", Cause });
  return {
    "Set defaults": pass(
      {
        defaults: {
          datasets: [],
          "date.$": dayOf("$$.State.EnteredTime"),
          sources: {},
          force: false,
          no_reuse: false,
          full_refresh: false,
          repair_follows: false,
          ...(hasManyTables && { exact: false }),
          action: "load",
          dry_run: false,
          to: {},
          schedule: "",
          "time.$": "$$.State.EnteredTime",
          attempt: 0,
        },
        "given.$": "$",
      },
      { Next: "Read the input" },
    ),
    "Read the input": pass(
      { "input.$": "States.JsonMerge($.defaults, $.given, false)", "today.$": "$.defaults.date", scheduled: {} },
      { Next: "Who started it?" },
    ),
    "Who started it?": choice(
      [
        { Variable: "$.input.datasets", IsString: true, Next: "Not a list" },
        { Variable: "$.input.schedule", StringEquals: "", Next: "Check the names" },
      ],
      "Claim the delivery",
    ),
    "Not a list": wrongInput('"datasets" must be a list, such as ["bronze/prices"].'),
    ...scheduledStartStates("Check the names"),
    "Check the names": {
      Type: "Map",
      ItemsPath: "$.input.datasets",
      ItemSelector: { "name.$": "$$.Map.Item.Value", known },
      ItemProcessor: {
        ProcessorConfig: { Mode: "INLINE" },
        ...flow({
          "Look it up": pass(
            { "name.$": "$.name", "found.$": "States.ArrayContains($.known, $.name)" },
            { Next: "Is it a dataset?" },
          ),
          "Is it a dataset?": choice([{ Variable: "$.found", BooleanEquals: true, Next: "Known" }], "Unknown"),
          Known: { Type: "Succeed" },
          Unknown: {
            Type: "Fail",
            Error: "WrongInput",
            CausePath: "States.Format('{} is not a deployed dataset.', States.JsonToString($.name))",
          },
        }),
      },
      ResultPath: "$.checked",
      Next: "Draft the run",
    },
    "Draft the run": pass(
      {
        run: {
          "run_id.$": "$$.Execution.Name",
          "date.$": "$.input.date",
          "today.$": "$.today",
          "now.$": "$$.State.EnteredTime",
          sources: {},
          "force.$": "$.input.force",
          "no_reuse.$": "$.input.no_reuse",
          "full_refresh.$": "$.input.full_refresh",
          "repair_follows.$": "$.input.repair_follows",
          "action.$": "$.input.action",
          "dry_run.$": "$.input.dry_run",
          "to.$": "$.input.to",
        },
        sources: Object.fromEntries(jobs.flatMap(sourceKeys).map((key) => [key, ""])),
      },
      { ResultPath: "$.draft", Next: "Plan the run" },
    ),
    "Plan the run": pass(
      {
        "run.$": "States.JsonMerge($.draft.run, $.scheduled, false)",
        "sources.$": "States.JsonMerge($.draft.sources, $.input.sources, false)",
        "named.$": "States.JsonToString($.input.datasets)",
        ...(hasManyTables && { "exact.$": "$.input.exact" }),
      },
      { Next: "Run the groups" },
    ),
  };
}

/** Returns the `Or` conditions that match a request for any of these datasets. */
type RequestedConditions = (datasets: Job[]) => Condition[];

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

interface GroupContext {
  isRequested: RequestedConditions;
  /** Returns the path of the status of a dataset in an earlier wave. */
  statusPath: (dataset: Job) => string;
  isAlone: boolean;
}

/**
 * Returns the flow that runs or skips one dataset and outputs `{id, status}`. The flow never fails, because a failure
 * in one branch of a Parallel state would cancel the jobs of the other branches.
 */
function datasetFlow(project: Deployment, dataset: Job, { isRequested, statusPath, isAlone }: GroupContext): Flow {
  const { id, sources } = dataset;
  const job = jobName(project.config.etl_resource_prefix, id);
  const whenStatusIs = (inputs: Job[], statuses: string[], ...others: Condition[]): Condition[] => {
    const Or = statuses.flatMap((status) =>
      inputs.map((source): Condition => ({ Variable: statusPath(source), StringMatches: status })),
    );
    return inputs.length ? [{ And: [{ Variable: "$.run.action", StringEquals: "load" }, ...others, { Or }] }] : [];
  };
  // A many-table job fails if one of its tables does. Where such a job is on either side of a link, the reader starts
  // anyway, and skips the tables whose own inputs did not load (shared/runtime/aws/upstream.py).
  const sourcesThatJobChecks = sources.filter((source) => source.hasManyTables || dataset.hasManyTables);
  const otherSources = sources.filter((source) => !sourcesThatJobChecks.includes(source));
  const followsSource = [
    ...whenStatusIs(otherSources, ["succeeded"]),
    ...whenStatusIs(sourcesThatJobChecks, ["succeeded", "failed", "skipped*"], {
      Variable: "$.exact",
      BooleanEquals: false,
    }),
  ];
  const upstream = sourcesThatJobChecks.map((source) => [`${source.id}.$`, statusPath(source)]);
  // A many-table job that runs only because a source did loads just the tables that read that source.
  const choosesTables = dataset.hasManyTables && sources.length > 0;
  // States.Base64Encode accepts at most 10,000 characters. The URLs of all datasets together could exceed that, so each
  // job receives only its own.
  const sourceUrls = sourceKeys(dataset).map((key) => [`${key}.$`, `$.sources['${key}']`]);
  const own = {
    ...(sourceUrls.length && { sources: Object.fromEntries(sourceUrls) }),
    ...(upstream.length && { upstream: Object.fromEntries(upstream) }),
    ...(choosesTables && { "is_downstream.$": "$.is_downstream" }),
  };
  const endWithStatus = (status: string): PassState => ({ Type: "Pass", Result: { id, status }, End: true });
  const skipRules = whenStatusIs(otherSources, ["failed", "skipped*"]).map(
    (rule): ChoiceRule => ({ ...rule, Next: `Skip ${id}` }),
  );
  const runStates: States = {
    [`${STEP.run} ${id}`]: {
      ...runNestedMachine("DatasetMachine", {
        id,
        job,
        ...(isContinuous(project, dataset) && { continuous: true }),
        ...(backfillMinutes(dataset) !== DEFAULT_BACKFILL_MINUTES && { backfill_minutes: backfillMinutes(dataset) }),
        "run.$": "$.run",
        ...(Object.keys(own).length && { own }),
      }),
      ResultSelector: { id, "status.$": "$.Output.status" },
      Catch: catchAll(`${STEP.failed} ${id}`),
      End: true,
    },
    [`${STEP.failed} ${id}`]: endWithStatus("failed"),
  };
  // If the dataset is alone in its group, the group's Choice state has already selected it. Omitting a second Choice
  // keeps the definition small, and the definition's size limits the number of datasets.
  if (isAlone) return flow(runStates);
  const run = `${STEP.run} ${id}`;
  const setIsDownstream = (Result: boolean): PassState => ({
    Type: "Pass",
    Result,
    ResultPath: "$.is_downstream",
    Next: run,
  });
  const runRules: ChoiceRule[] = choosesTables
    ? [
        { Or: isRequested([dataset]), Next: `Start ${id}` },
        { Or: followsSource, Next: `Follow ${id}` },
      ]
    : [{ Or: [...isRequested([dataset]), ...followsSource], Next: run }];
  return flow({
    [`Choose ${id}`]: choice([...skipRules, ...runRules], `Omit ${id}`),
    ...(choosesTables && { [`Start ${id}`]: setIsDownstream(false), [`Follow ${id}`]: setIsDownstream(true) }),
    ...runStates,
    ...(otherSources.length && { [`Skip ${id}`]: endWithStatus("skipped") }),
    [`Omit ${id}`]: endWithStatus("not asked for"),
  });
}
