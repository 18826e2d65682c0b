import { App } from "aws-cdk-lib";
import { MAX_CRAWLED_TABLES } from "../../lib/config/dataset";
import { inEnvironment } from "../../lib/config/environment";
import { loadProject } from "../../lib/config/read/load-project";
import { EVENTS_PER_CRAWL } from "../../lib/stacks/pipeline/dataset-machine";
import { MAX_EVENTS } from "../../lib/stacks/pipeline/limits";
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

function expectWithinQuotas({ templates, resources }) {
  for (const [stack, template] of Object.entries(templates)) {
    expect(JSON.stringify(template, null, 1).length).toBeLessThan(1_000_000);
    expect(Object.keys(template.Resources).length).toBeLessThan(500);
    const size = ({ PolicyDocument }) => JSON.stringify(PolicyDocument).length;
    for (const policy of resources(stack, "IAM::Policy")) expect(size(policy)).toBeLessThan(10_240);
    for (const policy of resources(stack, "IAM::ManagedPolicy")) expect(size(policy)).toBeLessThan(6144);
    expect(resources(stack, "IAM::ManagedPolicy").length).toBeLessThanOrEqual(10);
  }
}

test("100 datasets with the longest names stay inside AWS's limits, one of them reading all the others", () => {
  const { templates, resources } = synthesize(writeProject({ ...bronzeDatasets(99), ...silver("all", longNames(99)) }));
  expectWithinQuotas({ templates, resources });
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
});

test("a dataset of more tables than can be crawled in one execution registers them from its job", () => {
  const wide = (count) => ({ file_table_mapping: Object.fromEntries(longNames(count).map((name) => [name, name])) });
  const crawlersOf = (count) => {
    const synthesized = synthesize(writeProject({ "bronze/wide": bronze(wide(count)) }));
    expectWithinQuotas(synthesized);
    return synthesized.resources("bronze-wide", "Glue::Crawler").length;
  };
  expect([crawlersOf(MAX_CRAWLED_TABLES), crawlersOf(300)]).toEqual([MAX_CRAWLED_TABLES, 0]);
  expect((MAX_CRAWLED_TABLES + 3) * EVENTS_PER_CRAWL).toBeLessThan(MAX_EVENTS);
});

test.each(["database", "kafka", "incoming_files"])(
  "300 tables from %s, 20 of them adopted, take two jobs and stay inside AWS's limits",
  (kind) => {
    const names = longNames(300);
    const entries = (value) => Object.fromEntries(names.map((name) => [name, value(name)]));
    const msk_iam = { cluster_arn: "arn:aws:kafka:us-east-1:123456789012:cluster/shop/0123-4567" };
    const source = {
      database: { url: "jdbc:postgresql://db.example.org/a", password_secret: "a", tables: entries(String) },
      kafka: { bootstrap_servers: "kafka.example.org:9098", msk_iam, topics: entries((name) => `shop.${name}`) },
      incoming_files: { path: "s3://landing/dms/", folders: entries((name) => `public/${name}/`) },
    }[kind];
    const adopted_tables = names.slice(0, 20);
    const shared = { adopted_tables, schedule: { expression: "rate(1 day)" } };
    const synthesized = synthesize(
      writeProject({
        "bronze/shop": { [kind]: source, ...shared, ...(kind !== "database" && { change_format: "debezium" }) },
        "gold/shop": { source_datasets: ["shop"], histories: entries(() => ({ business_key: "id" })), ...shared },
        "gold/all": { source_datasets: ["gold/shop"] },
        "gold/all/transform.py": "def transform(inputs): pass",
      }),
    );
    expectWithinQuotas(synthesized);
    const jobs = Object.keys(synthesized.templates).flatMap((stack) => synthesized.resources(stack, "Glue::Job"));
    expect(jobs.map(({ Name }) => Name).sort()).toEqual(["pp-dw-bronze-shop", "pp-dw-gold-all", "pp-dw-gold-shop"]);
    // Neither the state machine nor a schedule names a table, so their sizes do not grow with the tables.
    expect(JSON.stringify(synthesized.templates.EtlPipelineStack)).not.toContain("a-long-name");
  },
);

test("a role that would need more policies than IAM allows fails the synth, and many small datasets do not", () => {
  const tablesOf = (names) => ({
    url: "jdbc:postgresql://db.example.org/a",
    tables: Object.fromEntries(names.map((name) => [name, name])),
  });
  const names = longNames(120);
  const datasets = Array.from({ length: 12 }, (_, index) => [
    `bronze/db${index}`,
    { database: tablesOf(names.slice(10 * index, 10 * index + 10)) },
  ]);
  const reader = { "silver/all": { source_datasets: datasets.map(([id]) => id) }, "silver/all/transform.py": "pass" };
  expectWithinQuotas(synthesize(writeProject({ ...Object.fromEntries(datasets), ...reader })));

  const adopted_tables = names.slice(0, 20);
  const crowded = writeProject({ "bronze/shop": { database: tablesOf(adopted_tables), adopted_tables } });
  expect(() => synthesize(crowded)).toThrow(/The role of bronze\/shop needs 1\d managed policies/);
});
