/** The part of the pipeline's state machine that decides whether one dataset runs. */
import { backfillMinutes, type Deployment, isContinuous } from "../../config/environment";
import type { Job } from "../../config/jobs";
import { jobName, STEP } from "../../config/names";
import { DEFAULT_BACKFILL_MINUTES } from "../../config/schema/job-schema";
import { sourceKeys } from "./pipeline-input";
import {
  type ChoiceRule,
  type Condition,
  catchAll,
  choice,
  type Flow,
  flow,
  type PassState,
  runNestedMachine,
  type States,
} from "./states";

/** Returns the `Or` conditions that match a request for any of these datasets. */
export type RequestedConditions = (datasets: Job[]) => Condition[];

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
export function datasetFlow(
  project: Deployment,
  dataset: Job,
  { isRequested, statusPath, isAlone }: GroupContext,
): Flow {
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
