import { inEnvironment } from "../../lib/config/environment";
import { loadProject } from "../../lib/config/read/load-project";
import { shapeOf } from "../../lib/config/read/message-schema";
import { jobSpec } from "../../lib/config/spec/job-spec";
import { bronze, silver, writeProject } from "../support/project";

const kafka = { bootstrap_servers: "127.0.0.1:9092", topic: "user.events.v1" };
const scram = { username: "me", password_secret: "kafka/password" };
const msk_iam = { cluster_arn: "arn:aws:kafka:us-east-1:123456789012:cluster/events/1a-2" };
const specs = (project) => project.datasets.map((dataset) => jobSpec(project, dataset));

test.each([
  [{ kafka: { ...kafka, bootstrap_servers: "localhost" } }, "must be host:port"],
  [{ kafka, source_url: "a.csv" }, "source_url: is for a source of whole snapshots"],
  [{ kafka, incoming_files: { path: "in" } }, "incoming_files: is for files, and this dataset reads Kafka"],
  [{ kafka: { ...kafka, scram, msk_iam } }, "has both scram and msk_iam"],
  [{ kafka: { ...kafka, scram: { ...scram, password: "x" } } }, "kafka.scram.password: unknown key"],
  [{ kafka: { ...kafka, ca_file: "schema.json" } }, "must hold certificates as PEM text"],
  [{ kafka, flex: true }, 'needs kafka.job_type "glueetl"'],
  [{ kafka, schema_file: "absent.json" }, "schema_file: absent.json cannot be read"],
  [{ kafka, schema_file: "schema.json" }, 'schema_file: schema.json has the $ref "other.json#/a"'],
  [
    { kafka, expectations: [{ name: "a", unique: "id", on_violation: "warn" }] },
    "would check only one batch at a time",
  ],
  [{ incoming_files: { path: "https://example.org/" } }, "must be an s3:// URL or a path"],
  [{ incoming_files: { path: "in" }, key_columns: ["id"] }, "key_columns: is for a dataset with kafka"],
  [bronze({ partition_columns: ["day"] }), "is for a dataset with kafka or incoming_files"],
])("%j is rejected", (config, message) => {
  const project = writeProject({ "bronze/a": config, "bronze/a/schema.json": { $ref: "other.json#/a" } });
  expect(() => loadProject(project)).toThrow(message);
});

test("a JSON Schema gives each field one type, or else JSON text", () => {
  const node = { type: "object", properties: { name: { type: "string" }, parent: { $ref: "#/$defs/node" } } };
  const properties = {
    count: { type: ["integer", "null"] },
    price: { type: ["integer", "number"] },
    at: { anyOf: [{ type: "string", format: "date-time" }, { type: "null" }] },
    kind: { enum: ["a", null] },
    either: { type: ["string", "integer"] },
    labels: { type: "object" },
    anything: true,
    nodes: { type: "array", items: { $ref: "#/$defs/node" } },
  };
  expect(shapeOf({ $defs: { node }, allOf: [{ properties }, { properties: { on: { type: "boolean" } } }] })).toEqual({
    ...{ count: "long", price: "double", at: "timestamp", kind: "string", on: "boolean" },
    ...{ either: "json", labels: "json", anything: "json", nodes: [{ name: "string", parent: "json" }] },
  });
  expect(() => shapeOf({ type: "array" })).toThrow("does not describe an object");
  expect(() => shapeOf({ properties: { a: { type: "text" } } })).toThrow('has the type "text"');
});

test("an environment has its own brokers and authentication, and its own DynamoDB table", () => {
  const project = loadProject(
    writeProject({
      "config.json": {
        environments: { prod: { datasets: { a: { kafka: { bootstrap_servers: "b:9098", msk_iam } } } } },
      },
      "bronze/a": { kafka },
      "gold/b": { source_datasets: ["a"], dynamodb_sync: { table: "prices", key: ["Shop", "day", "code"] } },
    }),
  );
  const [prod, dev] = ["prod", "dev"].map((name) => specs(inEnvironment(project, name)));
  expect(prod[0].source.kafka).toMatchObject({ ...kafka, bootstrap_servers: "b:9098", security_protocol: "SASL_SSL" });
  expect(dev[0].source.kafka).toMatchObject({ ...kafka, security_protocol: "PLAINTEXT" });
  expect(prod[1].dynamodb).toEqual({ table: "prices", key: { shop: ["shop"], "day#code": ["day", "code"] } });
  expect(dev[1].dynamodb.table).toBe("prices-dev");
});

test("dynamodb_sync needs one key, and a table that no other dataset uses", () => {
  const gold = { source_datasets: ["a"], dynamodb_sync: { table: "same" } };
  const project = writeProject({ "bronze/a": bronze(), "gold/b": gold, "gold/c": gold });
  expect(() => loadProject(project)).toThrow(
    /dynamodb_sync.key: is missing.*its DynamoDB table conflicts with that of gold\/b/s,
  );
});

test("personal data is masked in every connected dataset, and maintenance follows the nearest setting", () => {
  const [a, apart, b] = specs(
    loadProject(
      writeProject({
        "config.json": { maintenance: { retain_hours: 240, vacuum_every_days: 1 } },
        "bronze/a": bronze({ maintenance: { vacuum_every_days: 2 } }),
        "bronze/apart": bronze(),
        ...silver("b", ["a"], { pii_columns: ["Email"] }),
      }),
    ),
  );
  expect([a, apart, b].map(({ pii_columns }) => pii_columns)).toEqual([["email"], [], ["email"]]);
  expect(a.maintenance).toMatchObject({ vacuum_every_days: 2, retain_hours: 240, max_files_per_partition: 1000 });
});
