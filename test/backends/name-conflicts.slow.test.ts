// Tests the name conflicts that `lake doctor --env` reports, in an account where one lake is deployed.
import { checkDeployment } from "../../lib/backends/aws/doctor-checks";
import { inEnvironment } from "../../lib/config/environment";
import { DATASET_STACK_DESCRIPTION } from "../../lib/config/names";
import { loadProject } from "../../lib/config/read/load-project";
import { AwsError, FakeAws } from "../support/aws";
import { holdLock } from "../support/locks";
import { bronze, writeProject } from "../support/project";

const aws = new FakeAws();
const BUCKET = "pp-dw-123456789012";
const shop = bronze({ file_table_mapping: { a: "items", b: "orders" } });
const prices = { source_datasets: ["seed"], temporal_config: { business_key: "id" } };
const DEPLOYED = {
  "bronze/shop": shop,
  "bronze/seed": bronze(),
  "gold/prices": { ...prices, catalog: "crawler", dynamodb_sync: { table: "prices" } },
};

function createStack(id, more) {
  const TemplateBody = JSON.stringify({ Resources: { Topic: { Type: "AWS::SNS::Topic" } }, ...more });
  const body = `${new URLSearchParams({ Action: "CreateStack", StackName: `pp-dw-${id}`, TemplateBody })}`;
  const headers = { "content-type": "application/x-www-form-urlencoded" };
  return aws.fetch("cloudformation", "/", { method: "POST", headers, body });
}

holdLock("other");

beforeAll(async () => {
  await aws.start();
  Object.assign(process.env, aws.env);
  await createStack("EtlCoreStack", { Outputs: { BucketName: { Value: BUCKET } } });
  await createStack("bronze-shop");
  const Properties = {
    TableName: "prices",
    BillingMode: "PAY_PER_REQUEST",
    KeySchema: [{ AttributeName: "id", KeyType: "HASH" }],
    AttributeDefinitions: [{ AttributeName: "id", AttributeType: "S" }],
  };
  await createStack("gold-prices", {
    Description: `${DATASET_STACK_DESCRIPTION}gold/prices`,
    Resources: { Mirror: { Type: "AWS::DynamoDB::Table", Properties } },
  });
  for (const [Name, LocationUri] of [
    ["pp_dw_bronze", `s3://${BUCKET}/bronze/`],
    ["pp_dw_gold", `s3://${BUCKET}/gold/`],
    ["theirs_silver", "s3://theirs/"],
  ])
    await aws.call("glue", "CreateDatabase", { DatabaseInput: { Name, LocationUri } });
  for (const [layer, Name, Location, Parameters] of [
    ["bronze", "items", "bronze/shop/items/", { UPDATED_BY_CRAWLER: "a-crawler" }],
    ["bronze", "items_quarantine", "quarantine/bronze/shop/items_quarantine", {}],
    ["bronze", "a_view_of_ours", "", {}],
    ["gold", "prices", "gold/prices/", { UPDATED_BY_CRAWLER: "a-crawler" }],
  ])
    await aws.call("glue", "CreateTable", {
      DatabaseName: `pp_dw_${layer}`,
      TableInput: { Name, Parameters, StorageDescriptor: { Location } },
    });
  await aws.fetch("s3", "/kept-123456789012", { method: "PUT" });
});

afterAll(() => aws.stop());

async function names(changes) {
  const files = Object.fromEntries(Object.entries({ ...DEPLOYED, ...changes }).filter(([, content]) => content));
  const findings = await checkDeployment(inEnvironment(loadProject(writeProject(files)), "prod"));
  return findings.filter(({ subject }) => subject === "names").map(({ status, text }) => `${status}: ${text}`);
}

test.each([
  ["the deployed project", {}, [/^ok/]],
  [
    "a second lake with only etl_resource_prefix changed",
    { "config.json": { etl_resource_prefix: "second" } },
    [
      /^problem: The database pp_dw_bronze belongs to the lake of pp-dw-EtlCoreStack.*database_prefix/,
      /^problem: The DynamoDB table prices belongs to pp-dw-gold-prices/,
    ],
  ],
  [
    "a second lake with different names",
    { "config.json": { etl_resource_prefix: "second", database_prefix: "second" }, "gold/prices": prices },
    [/^ok/],
  ],
  [
    "a database_prefix that is in use",
    { "config.json": { database_prefix: "theirs" } },
    [/^problem: The database theirs_silver exists already/],
  ],
  [
    "a bucket that an earlier deploy kept",
    { "config.json": { etl_resource_prefix: "kept", database_prefix: "kept" }, "gold/prices": prices },
    [/^problem: The bucket kept-123456789012 .*--import-existing-resources/],
  ],
  [
    "a renamed dataset, whose old stack holds its quarantine",
    { "bronze/shop": undefined, "bronze/store": shop },
    [/^problem: bronze\/store declares pp_dw_bronze.items_quarantine, which exists for quarantine\/bronze\/shop/],
  ],
  [
    "several tables that became one",
    { "bronze/shop": bronze() },
    [
      /^note: pp_dw_bronze.items no longer belongs to a dataset.*delete-table --database-name pp_dw_bronze --name items$/,
    ],
  ],
  [
    "gold that goes from a crawler to declared",
    { "gold/prices": prices },
    [/^problem: gold\/prices declares pp_dw_gold.prices, which a crawler has made.*--name prices$/],
  ],
])("%s", async (_, changes, expected) => {
  expect(await names(changes)).toEqual(expected.map((text) => expect.stringMatching(text)));
});

test("credentials that may not read the catalog give a note", async () => {
  aws.handlers.GetDatabase = () => Promise.reject(new AwsError("AccessDeniedException", "No."));
  expect(await names({})).toEqual(["note: Some names could not be checked. AWS answered AccessDeniedException: No."]);
});
