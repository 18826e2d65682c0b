// Tests the existing resources that an app can supply, and the resources that only some datasets have.
import { Stack } from "aws-cdk-lib";
import { Vpc } from "aws-cdk-lib/aws-ec2";
import { ManagedPolicy, Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import { Key } from "aws-cdk-lib/aws-kms";
import { Bucket } from "aws-cdk-lib/aws-s3";
import { AwsSolutionsChecks } from "cdk-nag";
import { ACCOUNT, lintTemplates, REGION, synthesize } from "../support/assembly";
import { allows } from "../support/iam";
import { writeProject } from "../support/project";

const arn = (service, resource) => `arn:aws:${service}:${REGION}:${ACCOUNT}:${resource}`;
const KEY = arn("kms", "key/ours");
const project = writeProject({
  "bronze/events": {
    kafka: {
      bootstrap_servers: "b-1.example.org:9098",
      topic: "clicks",
      msk_iam: { cluster_arn: arn("kafka", "cluster/main/1a-2") },
      extra_jars: ["s3://jars/msk.jar"],
    },
    network: { subnet_id: "subnet-0a1b2c3d", availability_zone: "us-east-1a", security_group_ids: ["sg-0a1b2c3d"] },
    schedule: { expression: "rate(1 hour)" },
  },
  "bronze/orders": { incoming_files: { path: "landing/" }, pii_columns: ["email"] },
  "bronze/drops": { incoming_files: { path: "s3://partner/out" } },
  "gold/prices": {
    source_datasets: ["orders"],
    temporal_config: { business_key: ["shop", "code"] },
    dynamodb_sync: { table: "item-prices" },
  },
});

let lake;
let appStack;
let findings;
const withDefaults = synthesize(
  project,
  "prod",
  (app) => (findings = new AwsSolutionsChecks(app).validateScope(app).violations),
);
const withAppResources = synthesize(
  project,
  "prod",
  (_, added) => {
    lake = added;
    const reader = new Role(appStack, "Reader", { assumedBy: new ServicePrincipal("lambda.amazonaws.com") });
    lake.dataset("prices").table().grantRead(reader);
  },
  (app) => {
    appStack = new Stack(app, "Ours", { env: { account: ACCOUNT, region: REGION } });
    return {
      bucket: Bucket.fromBucketName(appStack, "Bucket", "our-bucket"),
      encryptionKey: Key.fromKeyArn(appStack, "Key", KEY),
      vpc: new Vpc(appStack, "Vpc", { availabilityZones: ["us-east-1a"], restrictDefaultSecurityGroup: false }),
      permissionsBoundary: ManagedPolicy.fromManagedPolicyName(appStack, "Boundary", "limit"),
    };
  },
);

async function expectPermissions({ policies }, stack, requests) {
  for (const [action, resource, expected] of requests)
    expect([action, resource, await allows(policies(stack), action, resource)]).toEqual([action, resource, expected]);
}

test("a Kafka job is in its subnet, and may read only its own topic", async () => {
  expect(withDefaults.resources("bronze-events", "Glue::Job")).toMatchObject([
    {
      Command: { Name: "gluestreaming" },
      Connections: { Connections: ["pp-dw-bronze-events-network"] },
      DefaultArguments: { "--extra-jars": "s3://jars/msk.jar" },
    },
  ]);
  expect(withDefaults.resources("bronze-events", "Glue::Connection")[0].ConnectionInput).toMatchObject({
    Name: "pp-dw-bronze-events-network",
    PhysicalConnectionRequirements: { SubnetId: "subnet-0a1b2c3d", SecurityGroupIdList: ["sg-0a1b2c3d"] },
  });
  const { group_prefix } = withDefaults.spec("bronze-events").source.kafka;
  await expectPermissions(withDefaults, "bronze-events", [
    ["kafka-cluster:Connect", arn("kafka", "cluster/main/1a-2"), true],
    ["kafka-cluster:ReadData", arn("kafka", "topic/main/1a-2/clicks"), true],
    ["kafka-cluster:DescribeGroup", arn("kafka", `group/main/1a-2/${group_prefix}-77-executor`), true],
    ["kafka-cluster:ReadData", arn("kafka", "topic/main/1a-2/other"), false],
    ["kafka-cluster:WriteData", arn("kafka", "topic/main/1a-2/clicks"), false],
    ["glue:GetConnection", arn("glue", "connection/pp-dw-bronze-events-network"), true],
    ["ec2:CreateNetworkInterface", arn("ec2", "subnet/subnet-0a1b2c3d"), true],
    // The subnet and the security group may be shared from another account.
    ["ec2:CreateNetworkInterface", `arn:aws:ec2:${REGION}:210987654321:subnet/subnet-0a1b2c3d`, true],
    ["ec2:CreateNetworkInterface", `arn:aws:ec2:${REGION}:210987654321:security-group/sg-0a1b2c3d`, true],
    ["s3:GetObject", "arn:aws:s3:::jars/msk.jar", true],
  ]);
});

test("incoming files are read in place, and a local path means a folder in the bucket", async () => {
  const folder = `pp-dw-${ACCOUNT}/incoming/orders/`;
  expect(withDefaults.resources("bronze-orders", "Glue::Job")[0].DefaultArguments["--lake-source"]).toBe(
    `s3://${folder}`,
  );
  await expectPermissions(withDefaults, "bronze-orders", [
    ["s3:GetObject", `arn:aws:s3:::${folder}a.json`, true],
    ["s3:DeleteObject", `arn:aws:s3:::${folder}a.json`, false],
    ["glue:UpdateTable", arn("glue", "table/pp_dw_bronze/orders"), true],
  ]);
  await expectPermissions(withDefaults, "bronze-drops", [
    ["s3:GetObject", "arn:aws:s3:::partner/out/a.json", true],
    ["s3:GetObject", "arn:aws:s3:::partner/outside.json", false],
    ["glue:UpdateTable", arn("glue", "table/pp_dw_bronze/drops"), true],
    ["glue:UpdateTable", arn("glue", "table/pp_dw_bronze/orders"), false],
  ]);
});

test("dynamodb_sync creates its table, which the job may write", async () => {
  expect(withDefaults.resources("gold-prices", "DynamoDB::Table")).toMatchObject([
    { TableName: "item-prices", KeySchema: [{ AttributeName: "shop" }, { AttributeName: "code", KeyType: "RANGE" }] },
  ]);
  expect(Object.keys(withDefaults.templates["gold-prices"].Resources)).toContain("Mirror224E8F46");
  await expectPermissions(
    withDefaults,
    "gold-prices",
    ["BatchWriteItem", "Scan", "DescribeTable"].map((action) => [
      `dynamodb:${action}`,
      arn("dynamodb", "table/item-prices"),
      true,
    ]),
  );
});

test("an app's own bucket, key, VPC and permissions boundary apply to every job and role", async () => {
  const resourcesOfType = (type) => lake.stacks.flatMap(({ node }) => withAppResources.resources(node.id, type));
  expect(resourcesOfType("S3::Bucket")).toEqual([]);
  expect(
    JSON.stringify([
      resourcesOfType("IAM::Policy"),
      resourcesOfType("Glue::Table"),
      resourcesOfType("StepFunctions::StateMachine"),
    ]),
  ).not.toContain(`pp-dw-${ACCOUNT}`);
  expect(
    resourcesOfType("Glue::Job").map((job) => [
      job.DefaultArguments["--lake-warehouse"],
      ...job.Connections.Connections,
    ]),
  ).toEqual(["pp-dw", "pp-dw-bronze-events", "pp-dw", "pp-dw"].map((name) => ["s3://our-bucket", `${name}-network`]));
  expect(new Set(resourcesOfType("IAM::Role").map((role) => role.PermissionsBoundary))).toEqual(
    new Set([`arn:aws:iam::${ACCOUNT}:policy/limit`]),
  );
  expect(resourcesOfType("EC2::SecurityGroupIngress")).toMatchObject([{ FromPort: 0, ToPort: 65535 }]);
  await expectPermissions(withAppResources, "gold-prices", [["kms:GenerateDataKey", KEY, true]]);
  for (const stack of ["EtlCoreStack", "EtlPipelineStack"])
    await expectPermissions(withAppResources, stack, [["kms:Decrypt", KEY, true]]);
});

test("a key that is supplied without a bucket encrypts the bucket that the lake creates", () => {
  const { resources } = synthesize(project, "prod", undefined, (app) => ({
    encryptionKey: new Key(new Stack(app, "Ours"), "Key"),
  }));
  expect(resources("EtlCoreStack", "S3::Bucket")[0].BucketEncryption.ServerSideEncryptionConfiguration).toMatchObject([
    { BucketKeyEnabled: true, ServerSideEncryptionByDefault: { SSEAlgorithm: "aws:kms" } },
  ]);
});

test("the lake uses the key of a supplied bucket, and the bucket's stack may read a table", () => {
  let stack;
  const { templates } = synthesize(
    project,
    "prod",
    (_, added) =>
      added
        .dataset("prices")
        .table()
        .grantRead(new Role(stack, "Reader", { assumedBy: new ServicePrincipal("glue.amazonaws.com") })),
    (app) => {
      stack = new Stack(app, "Ours");
      return { bucket: new Bucket(stack, "Bucket", { encryptionKey: new Key(stack, "Key") }) };
    },
  );
  expect(JSON.stringify(templates["gold-prices"])).toMatch(
    /"Fn::ImportValue":"Ours:\w*Bucket.*"Fn::ImportValue":"Ours:\w*Key/,
  );
  expect(JSON.stringify(templates.Ours)).toMatch(/medallion-lake:environment.*kms:Decrypt/);
});

test("an app can access a dataset's resources and grant read access to one table", async () => {
  const prices = lake.dataset("gold/prices");
  expect([prices.job.name, prices.role.node.id, prices.dynamoTable.node.id]).toEqual([
    "pp-dw-gold-prices",
    "Role",
    "Mirror",
  ]);
  expect(prices.table()).toMatchObject({
    databaseName: "pp_dw_gold",
    tableName: "prices",
    location: "s3://our-bucket/gold/prices/",
  });
  expect(() => lake.dataset("prises")).toThrow('Did you mean "prices"?');
  expect(() => prices.table("prises")).toThrow('Did you mean "prices"?');
  await expectPermissions(withAppResources, "Ours", [
    ["s3:GetObject", "arn:aws:s3:::our-bucket/gold/prices/_delta_log/0.json", true],
    ["glue:GetTable", arn("glue", "table/pp_dw_gold/prices"), true],
    ["kms:Decrypt", KEY, true],
    ["s3:GetObject", "arn:aws:s3:::our-bucket/gold/prices-2/a.parquet", false],
    ["s3:PutObject", "arn:aws:s3:::our-bucket/gold/prices/a.parquet", false],
    ["glue:GetTable", arn("glue", "table/pp_dw_bronze/orders"), false],
  ]);
});

test("these templates pass cdk-nag and cfn-lint too", async () => {
  expect(findings.map(({ ruleName }) => ruleName)).toEqual([]);
  expect(await lintTemplates(withDefaults.assembly, withAppResources.assembly)).toBe("");
});

test("in a job with PII columns, only the driver may write to CloudWatch", async () => {
  const mayLog = (stack, suffix) => {
    const stream = `log-group:/aws-glue/jobs/pp-dw-${stack}/error:log-stream:jr_${"0f".repeat(32)}${suffix}`;
    return allows(withDefaults.policies(stack), "logs:PutLogEvents", arn("logs", stream));
  };
  const suffixes = ["", "-driver", "-1", "_g-0a1b2c3d"];
  expect(await Promise.all(suffixes.map((suffix) => mayLog("bronze-orders", suffix)))).toEqual([
    true,
    true,
    false,
    false,
  ]);
  expect(await mayLog("bronze-drops", "-1")).toBe(true);
});
