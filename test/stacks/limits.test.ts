import { App } from "aws-cdk-lib";
import { inEnvironment } from "../../lib/config/environment";
import { loadProject } from "../../lib/config/read/load-project";
import { EtlPipelineStack } from "../../lib/stacks/pipeline/pipeline-stack";
import { definitionOf, synthesize } from "../support/assembly";
import { bronze, silver, temporaryFolder, writeProject } from "../support/project";

const longNames = (count) =>
  Array.from({ length: count }, (_, index) => `${"a-long-name-".repeat(4)}${"x".repeat(8)}${index}`);
const bronzeDatasets = (count) =>
  Object.fromEntries(
    longNames(count).map((name, index) => [
      `bronze/${name}`,
      bronze({ schedule: { expression: `rate(${(index % 100) + 1} hours)` } }),
    ]),
  );
const pipelineOf = (files) =>
  new EtlPipelineStack(new App({ outdir: temporaryFolder() }), inEnvironment(loadProject(writeProject(files)), "prod"));

test("100 datasets with the longest names stay inside AWS's limits, one of them reading all the others", () => {
  const { templates, resources } = synthesize(writeProject({ ...bronzeDatasets(99), ...silver("all", longNames(99)) }));
  for (const [stack, template] of Object.entries(templates)) {
    expect(JSON.stringify(template, null, 1).length).toBeLessThan(1_000_000);
    expect(Object.keys(template.Resources).length).toBeLessThan(500);
    const size = ({ PolicyDocument }) => JSON.stringify(PolicyDocument).length;
    for (const policy of resources(stack, "IAM::Policy")) expect(size(policy)).toBeLessThan(10_240);
    for (const policy of resources(stack, "IAM::ManagedPolicy")) expect(size(policy)).toBeLessThan(6144);
    expect(resources(stack, "IAM::ManagedPolicy").length).toBeLessThanOrEqual(10);
  }
  const pipeline = definitionOf(resources("EtlPipelineStack", "StepFunctions::StateMachine")[2]);
  expect(pipeline.match(/"[^"]{81,}":\{"Type"/g)).toBeNull();
});

test("100 unconnected datasets, and 100 in two densely connected layers, fit too", () => {
  expect(pipelineOf(bronzeDatasets(100)).pipeline).toBeDefined();
  expect(
    pipelineOf(
      Object.assign(
        bronzeDatasets(50),
        ...longNames(50).map((name) =>
          silver(
            name,
            longNames(50).map((source) => `bronze/${source}`),
          ),
        ),
      ),
    ).pipeline,
  ).toBeDefined();
});

test("synth fails with an explanation when a project exceeds the limits", () => {
  expect(() => pipelineOf(bronzeDatasets(400))).toThrow(
    /400 datasets are too many for one state machine.*Split the datasets/,
  );
  const tables = Object.fromEntries(longNames(40).map((name) => [name, name]));
  expect(() => pipelineOf({ "bronze/wide": bronze({ file_table_mapping: tables }) })).toThrow(
    /Tables in bronze\/wide: 40/,
  );
});
