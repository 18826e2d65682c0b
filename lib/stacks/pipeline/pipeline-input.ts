/** The part of the pipeline's state machine that reads the input of an execution. */
import type { Job } from "../../config/jobs";
import { scheduledStartStates } from "./scheduled-start";
import { choice, dayOf, type FailState, flow, pass, type States } from "./states";

/** Returns the names by which the input may request a dataset: its id and, if no other layer uses it, its name. */
export const acceptedNames = (jobs: Job[], { id, name }: Job) =>
  jobs.filter((other) => other.name === name).length > 1 ? [id] : [id, name];

/** Returns the keys of the input's `sources` that the dataset's job reads. */
export const sourceKeys = ({ id, name }: Job) => (id.startsWith("bronze/") ? [id, name] : []);

/** Returns the states that apply the input's defaults, validate the dataset names and build `$.run`. */
export function inputStates(jobs: Job[]): States {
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
