import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { runSimulation } from "@cloud-copilot/iam-simulate";
import validator from "asl-validator";
import { Bucket } from "aws-cdk-lib/aws-s3";
import { AwsSolutionsChecks } from "cdk-nag";
import { ACCOUNT, definitionOf, lintTemplates, REGION, synthesize } from "../support/assembly";
import { allows } from "../support/iam";
import { bronze, CHECKOUT, silver, start, succeeded, writeProject } from "../support/project";

const BUCKET = `pp-dw-${ACCOUNT}`;
const DAILY = { expression: "cron(0 6 * * ? *)" };
const FILES = {
  "config.json": {
    environments: {
      prod: { alert_emails: ["data@example.org"], tags: { team: "data" }, athena_scan_limit_gb: 2 },
      dev: { account: "210987654321", region: "eu-west-1", datasets: { api: { data_size_category: "small" } } },
    },
  },
  "bronze/api": bronze({
    headers: { Authorization: "Bearer {{secret:lake/token}}" },
    data_size_category: "xlarge",
    timeout_minutes: 90,
    flex: true,
    auto_scaling: true,
    schedule: DAILY,
  }),
  "bronze/drop": {
    source_url: "s3://partner/out/*.zip",
    file_table_mapping: { a: "first", b: "second" },
    schedule: { expression: "cron(0 6  * * ? *)" },
  },
  "bronze/seed": { source_url: "seed.csv", schedule: { ...DAILY, time_zone: "Europe/Oslo", enabled: false } },
  "bronze/seed/seed.csv": "a\n1",
  ...silver("clean_up", ["api", "drop"]),
  "gold/history": { source_datasets: ["clean_up"], temporal_config: { business_key: "one" } },
  "gold/crawled": { source_datasets: ["seed"], catalog: "crawler" },
};
const project = writeProject(FILES);
const { assembly, templates, resources, spec } = synthesize(project);
const key = (path) => `arn:aws:s3:::${BUCKET}/${path}`;

describe("the core stack", () => {
  test("its stateful resources keep their logical ids", () => {
    const stateful = Object.entries(templates.EtlCoreStack.Resources).filter(([, { Type }]) =>
      /Bucket$|Database|Topic$|WorkGroup|ManagedPolicy/.test(Type),
    );
    expect(stateful.map(([id]) => id)).toEqual([
      "Bucket83908E77",
      "Alerts91F83244",
      "bronzeDatabase",
      "silverDatabase",
      "goldDatabase",
      "AnalyticsWorkgroup6A4A8884",
      "AnalyticsAnalystPolicy983BFEBA",
    ]);
    expect(Object.keys(templates["gold-history"].Resources)).toContain("Tablehistory");
    expect(Object.keys(templates.EtlPipelineStack.Resources)).toContain("TurnsF7D960B6");
  });

  test("raw files can be kept forever", () => {
    const keptForever = synthesize(
      writeProject({ "config.json": { environments: { prod: { raw_retention_days: false } } }, "bronze/a": bronze() }),
    );
    const [bucket] = keptForever.resources("EtlCoreStack", "S3::Bucket");
    expect(bucket.LifecycleConfiguration.Rules.flatMap(({ Id }) => Id).slice(1)).toEqual([
      "uploads",
      "query-results",
      "series",
    ]);
  });

  test("the bucket is private, encrypted, versioned and kept, and nothing expires a table's files", () => {
    const [bucket] = resources("EtlCoreStack", "S3::Bucket");
    expect(bucket).toMatchObject({
      BucketName: BUCKET,
      VersioningConfiguration: { Status: "Enabled" },
      PublicAccessBlockConfiguration: {
        BlockPublicAcls: true,
        BlockPublicPolicy: true,
        IgnorePublicAcls: true,
        RestrictPublicBuckets: true,
      },
      BucketEncryption: {
        ServerSideEncryptionConfiguration: [{ ServerSideEncryptionByDefault: { SSEAlgorithm: "AES256" } }],
      },
      Tags: expect.arrayContaining([{ Key: "team", Value: "data" }]),
    });
    expect(
      bucket.LifecycleConfiguration.Rules.map((rule) => [
        rule.Prefix,
        rule.ExpirationInDays,
        rule.NoncurrentVersionExpiration?.NoncurrentDays,
        rule.Transitions,
      ]),
    ).toEqual([
      [undefined, undefined, 7, undefined],
      ["raw/", 365, undefined, undefined],
      ["uploads/", 7, undefined, undefined],
      ["athena-results/", 7, undefined, undefined],
      ["series/", 7, undefined, undefined],
    ]);
    expect(templates.EtlCoreStack.Resources.Bucket83908E77).toMatchObject({
      DeletionPolicy: "RetainExceptOnCreate",
      UpdateReplacePolicy: "Retain",
    });
    expect(resources("EtlCoreStack", "S3::BucketPolicy")[0].PolicyDocument.Statement).toMatchObject([
      { Effect: "Deny", Condition: { Bool: { "aws:SecureTransport": "false" } } },
    ]);
  });

  test("a first deploy that rolls back leaves nothing to block the second", () => {
    const all = Object.values(templates).flatMap(({ Resources }) => Object.values(Resources));
    expect(all.filter(({ DeletionPolicy }) => DeletionPolicy === "Retain")).toEqual([]);
  });

  test("it has the databases, the workgroup with saved queries, and the alert topic", () => {
    expect(resources("EtlCoreStack", "Glue::Database").map(({ DatabaseInput }) => DatabaseInput)).toEqual(
      ["bronze", "silver", "gold"].map((layer) => ({
        Name: `pp_dw_${layer}`,
        LocationUri: `s3://${BUCKET}/${layer}/`,
      })),
    );
    expect(resources("EtlCoreStack", "Athena::WorkGroup")).toMatchObject([
      {
        Name: "pp-dw",
        WorkGroupConfiguration: { EnforceWorkGroupConfiguration: true, BytesScannedCutoffPerQuery: 2 ** 31 },
      },
    ]);
    expect(resources("EtlCoreStack", "Athena::NamedQuery")).toHaveLength(4);
    expect(resources("EtlCoreStack", "SNS::Subscription")).toMatchObject([
      { Protocol: "email", Endpoint: "data@example.org" },
    ]);
  });

  test("analysts read gold and nothing else", async () => {
    const policy = resources("EtlCoreStack", "IAM::ManagedPolicy");
    const table = (name) => `arn:aws:glue:${REGION}:${ACCOUNT}:table/${name}`;
    const requests = [
      ["s3:GetObject", key("gold/history/x.parquet"), true],
      ["s3:PutObject", key("athena-results/x.csv"), true],
      ["glue:GetTable", table("pp_dw_gold/history"), true],
      // The console's query editor needs these actions.
      ...["WorkGroups", "DataCatalogs", "EngineVersions"].map((kind) => [`athena:List${kind}`, "*", true]),
      ["athena:GetQueryRuntimeStatistics", `arn:aws:athena:${REGION}:${ACCOUNT}:workgroup/pp-dw`, true],
      ["athena:StartQueryExecution", `arn:aws:athena:${REGION}:${ACCOUNT}:workgroup/primary`, false],
      // Time travel looks up the bucket and reads it directly, without Athena.
      ["glue:GetDatabase", `arn:aws:glue:${REGION}:${ACCOUNT}:database/pp_dw_gold`, true],
      ["s3:ListBucket", `arn:aws:s3:::${BUCKET}`, true],
      ["s3:GetObject", key("gold/history/_delta_log/0.json"), true],
      ["s3:GetObject", key("gold/history/_loads/0.json"), true],
      ["s3:PutObject", key("gold/history/x.parquet"), false],
      ["s3:GetObject", key("silver/clean_up/x.parquet"), false],
      ["s3:GetObject", key("raw/api/x"), false],
      ["glue:UpdateTable", table("pp_dw_gold/history"), false],
    ];
    for (const [action, resource, expected] of requests)
      expect([action, resource, await allows(policy, action, resource)]).toEqual([action, resource, expected]);
  });
});

describe("a dataset's stack", () => {
  test("its Glue 5.0 job follows the config", () => {
    const [job] = resources("bronze-api", "Glue::Job");
    expect(job).toMatchObject({
      Name: "pp-dw-bronze-api",
      GlueVersion: "5.0",
      WorkerType: "G.2X",
      NumberOfWorkers: 10,
      Timeout: 90,
      ExecutionClass: "FLEX",
      MaxRetries: 0,
      ExecutionProperty: { MaxConcurrentRuns: 1 },
      Tags: { team: "data" },
    });
    expect(job.DefaultArguments).toEqual({
      "--datalake-formats": "delta",
      "--enable-auto-scaling": "true",
      "--extra-py-files": expect.stringMatching(/^s3:.*\.zip$/),
      "--custom-logGroup-prefix": "/aws-glue/jobs/pp-dw-bronze-api",
      "--lake-spec": expect.stringMatching(/^s3:.*\.json$/),
      "--lake-warehouse": `s3://${BUCKET}`,
      "--lake-metrics": "medallion-lake/pp-dw",
    });
    expect(resources("gold-history", "Glue::Job")).toMatchObject([
      { WorkerType: "G.1X", NumberOfWorkers: 2, Timeout: 60, ExecutionClass: "STANDARD" },
    ]);
    expect(resources("bronze-api", "Logs::LogGroup")).toMatchObject(
      ["output", "error"].map((name) => ({
        LogGroupName: `/aws-glue/jobs/pp-dw-bronze-api/${name}`,
        RetentionInDays: 30,
      })),
    );
  });

  test("the job reads the same spec as a local run, and a zip that holds only the runtime", async () => {
    const local = JSON.parse(
      succeeded(
        await start(process.execPath, ["dist/lake.js", "list", "--json", "--project", project], { cwd: CHECKOUT }).done,
      ),
    );
    for (const item of local.filter(({ id }) => id !== "bronze/seed"))
      expect(spec(item.id.replace(/[/_]/g, "-"))).toEqual({ ...item, env: "prod" });
    expect(spec("bronze-seed").source.url).toBe("seed.csv");
    expect(resources("bronze-seed", "Glue::Job")[0].DefaultArguments["--lake-source"]).toMatch(/\.csv$/);

    const [, hash] = /(\w+)\.zip/.exec(resources("bronze-api", "Glue::Job")[0].DefaultArguments["--extra-py-files"]);
    const files = readdirSync(join(assembly.directory, `asset.${hash}`), { recursive: true });
    expect(files).toEqual(
      expect.arrayContaining(["runtime/__init__.py", "medallion_lake/temporal/temporal_versioning_delta.py"]),
    );
    expect(files.filter((file) => !/^(runtime|medallion_lake)/.test(file) || file.includes("pycache"))).toEqual([]);
  });

  test("a job that reads files also gets the libraries that Glue lacks, in the same versions as a local run", () => {
    const zips = (stack) => resources(stack, "Glue::Job")[0].DefaultArguments["--extra-py-files"].split(",");
    expect([zips("bronze-api").length, zips("gold-history").length]).toEqual([4, 1]);
    const pins = readdirSync(join(CHECKOUT, "wheels")).map((file) => file.split("-", 2).join("==").replace("_", "-"));
    expect(readFileSync(join(CHECKOUT, "requirements/local.txt"), "utf8").split("\n")).toEqual(
      expect.arrayContaining(pins),
    );
  });

  test("bronze and silver get a native crawler for each table, and gold is declared", () => {
    expect(resources("bronze-drop", "Glue::Crawler")).toMatchObject(
      ["first", "second"].map((table) => ({
        Name: `pp-dw-bronze-drop-${table}-crawler`,
        Role: `arn:aws:iam::${ACCOUNT}:role/${resources("EtlCoreStack", "IAM::Role")[0].RoleName}`,
        DatabaseName: "pp_dw_bronze",
        Targets: {
          DeltaTargets: [
            {
              DeltaTables: [`s3://${BUCKET}/bronze/drop/${table}/`],
              CreateNativeDeltaTable: true,
              WriteManifest: false,
            },
          ],
        },
      })),
    );
    expect(resources("gold-history", "Glue::Crawler")).toEqual([]);
    const location = `s3://${BUCKET}/gold/history`;
    expect(resources("gold-history", "Glue::Table")).toMatchObject([
      {
        DatabaseName: "pp_dw_gold",
        TableInput: {
          Name: "history",
          Parameters: { "spark.sql.sources.provider": "delta", table_type: "delta" },
          StorageDescriptor: { Location: location, SerdeInfo: { Parameters: { path: location } } },
        },
      },
    ]);
    expect([
      resources("gold-crawled", "Glue::Crawler").length,
      resources("gold-crawled", "Glue::Table"),
      spec("gold-crawled").write.deletion_vectors,
    ]).toEqual([1, [], false]);
  });

  test("its role may read its own secret and its own source, and no other", async () => {
    const secret = (name) => `arn:aws:secretsmanager:${REGION}:${ACCOUNT}:secret:${name}-a1B2c3`;
    const isAllowed = (stack, action, resource) => allows(resources(stack, "IAM::Policy"), action, resource);
    expect(await isAllowed("bronze-api", "secretsmanager:GetSecretValue", secret("lake/token"))).toBe(true);
    expect(await isAllowed("bronze-api", "secretsmanager:GetSecretValue", secret("lake/token").slice(0, -7))).toBe(
      true,
    );
    expect(await isAllowed("bronze-api", "secretsmanager:GetSecretValue", secret("lake/token-two"))).toBe(false);
    expect(await isAllowed("bronze-drop", "secretsmanager:GetSecretValue", secret("lake/token"))).toBe(false);
    expect(await isAllowed("bronze-drop", "s3:GetObject", "arn:aws:s3:::partner/out/other.zip")).toBe(false);
    expect(await isAllowed("silver-clean-up", "s3:GetObject", key("bronze/drop/first/x"))).toBe(true);
    expect(await isAllowed("silver-clean-up", "s3:GetObject", key("bronze/seed/x"))).toBe(false);
    expect(await isAllowed("silver-clean-up", "s3:PutObject", key("bronze/api/x"))).toBe(false);
  });
});

test("a job may use any key for its own secret, and for nothing else", async () => {
  // The simulator drops the encryption context from a request, so the test substitutes a condition key that the
  // simulator keeps.
  const substituteKey = "aws:PrincipalTag/SecretARN";
  const text = JSON.stringify(resources("bronze-api", "IAM::Policy")[0].PolicyDocument);
  const policy = JSON.parse(text.replace('"kms:EncryptionContext:SecretARN"', `"${substituteKey}"`));
  const decrypts = async (name, service = "secretsmanager") => {
    const { overallResult } = await runSimulation(
      {
        identityPolicies: [{ name: "job", policy }],
        resourcePolicy: {
          Version: "2012-10-17",
          Statement: {
            Effect: "Allow",
            Principal: { AWS: `arn:aws:iam::${ACCOUNT}:root` },
            Action: "kms:*",
            Resource: "*",
          },
        },
        serviceControlPolicies: [],
        resourceControlPolicies: [],
        request: {
          principal: `arn:aws:iam::${ACCOUNT}:role/job`,
          action: "kms:Decrypt",
          resource: { resource: `arn:aws:kms:${REGION}:${ACCOUNT}:key/theirs`, accountId: ACCOUNT },
          contextVariables: {
            "kms:ViaService": `${service}.${REGION}.amazonaws.com`,
            [substituteKey]: `arn:aws:secretsmanager:${REGION}:${ACCOUNT}:secret:${name}-a1B2c3`,
          },
        },
      },
      {},
    );
    return overallResult === "Allowed";
  };
  expect(await Promise.all([decrypts("lake/token"), decrypts("other"), decrypts("lake/token", "s3")])).toEqual([
    true,
    false,
    false,
  ]);
});

test("no policy grants a whole service or every resource, and no stack exports or imports", () => {
  for (const [stack, template] of Object.entries(templates)) {
    const statements = ["IAM::Policy", "IAM::ManagedPolicy"]
      .flatMap((type) => resources(stack, type))
      .flatMap(({ PolicyDocument }) => PolicyDocument.Statement);
    expect(statements.flatMap(({ Action }) => Action).filter((action) => action.includes("*"))).toEqual([]);
    // CloudWatch metrics do not support resource-level permissions, so a condition limits them. Athena's List actions
    // do not support them either.
    const unbounded = statements.filter(({ Condition, Resource }) => !Condition && [Resource].flat().includes("*"));
    expect(unbounded.flatMap(({ Action }) => Action).filter((action) => !action.startsWith("athena:List"))).toEqual([]);
    expect(JSON.stringify(template)).not.toMatch(/"Export"|Fn::ImportValue|ManagedPolicyArns/);
  }
});

test("adding, changing or removing a dataset changes only its own stack and the pipeline's", () => {
  const changedBy = (files) => {
    const after = synthesize(writeProject(files)).templates;
    const withoutMetadata = (template) =>
      JSON.stringify(template?.Resources, (name, value) => (name === "Metadata" ? undefined : value));
    return Object.keys({ ...templates, ...after }).filter(
      (stack) => withoutMetadata(after[stack]) !== withoutMetadata(templates[stack]),
    );
  };
  const { "gold/crawled": _, ...fewer } = FILES;
  expect(changedBy(fewer)).toEqual(["gold-crawled", "EtlPipelineStack"]);
  expect(changedBy({ ...FILES, ...silver("added", ["api"]) })).toEqual(["EtlPipelineStack", "silver-added"]);
  expect(changedBy({ ...FILES, "silver/clean_up/transform.sql": "SELECT 2 AS one" })).toEqual(["silver-clean-up"]);

  const edited = synthesize(
    writeProject({
      ...FILES,
      "gold/history": { ...FILES["gold/history"], description: "New", temporal_config: { business_key: "two" } },
    }),
  );
  expect(edited.resources("gold-history", "Glue::Table")).toEqual(resources("gold-history", "Glue::Table"));
  // The stack that a removed dataset leaves behind holds no triggers and no data.
  const types = Object.values(templates["bronze-api"].Resources).map(({ Type }) => Type.replace("AWS::", ""));
  expect([...new Set(types)].sort()).toEqual([
    "Glue::Crawler",
    "Glue::Job",
    "Glue::Table",
    "IAM::Policy",
    "IAM::Role",
    "Logs::LogGroup",
  ]);
  expect(resources("bronze-api", "Glue::Crawler")[0].Schedule).toBeUndefined();
});

test("datasets with equal schedules share one, and a failed delivery raises an alarm", () => {
  const schedules = resources("EtlPipelineStack", "Scheduler::Schedule").filter(({ Name }) => Name !== "watch");
  expect(
    schedules.map((item) => [
      item.ScheduleExpression,
      item.ScheduleExpressionTimezone,
      item.State,
      JSON.parse(item.Target.Input),
    ]),
  ).toEqual([
    [
      DAILY.expression,
      "UTC",
      "ENABLED",
      { datasets: ["bronze/api", "bronze/drop"], schedule: schedules[0].Name, time: "<aws.scheduler.scheduled-time>" },
    ],
    [DAILY.expression, "Europe/Oslo", "DISABLED", expect.objectContaining({ datasets: ["bronze/seed"] })],
    [
      "cron(0 3 ? * SUN *)",
      "UTC",
      "ENABLED",
      { action: "maintain", schedule: "maintenance", time: "<aws.scheduler.scheduled-time>" },
    ],
  ]);
  expect(resources("EtlPipelineStack", "CloudWatch::Alarm").slice(0, 1)).toMatchObject([
    {
      MetricName: "InvocationDroppedCount",
      Dimensions: [{ Name: "ScheduleGroup", Value: schedules[0].GroupName }],
      AlarmActions: [`arn:aws:sns:${REGION}:${ACCOUNT}:pp-dw-alerts`],
    },
  ]);
});

test("one dashboard charts each dataset, and an alarm watches the number of overdue datasets", () => {
  const [dashboard] = resources("EtlPipelineStack", "CloudWatch::Dashboard");
  const lines = JSON.parse(dashboard.DashboardBody).widgets.flatMap(({ properties }) => properties.metrics ?? []);
  expect(lines.filter((line) => line[3] === "gold/history").map(([namespace, name]) => `${namespace} ${name}`)).toEqual(
    ["Rows", "Changes", "RejectedRows", "Duration", "Failed"].map((name) => `medallion-lake/pp-dw ${name}`),
  );
  const alerts = [`arn:aws:sns:${REGION}:${ACCOUNT}:pp-dw-alerts`];
  expect(resources("EtlPipelineStack", "CloudWatch::Alarm")[1]).toMatchObject({
    ...{ Namespace: "medallion-lake/pp-dw", MetricName: "Overdue", Threshold: 0 },
    ...{ AlarmActions: alerts, InsufficientDataActions: alerts },
  });
});

test("dev has its own account, names and overrides, and its schedules are off", () => {
  const dev = synthesize(project, "dev");
  expect(dev.assembly.getStackArtifact("EtlCoreStack")).toMatchObject({
    stackName: "pp-dw-dev-EtlCoreStack",
    environment: { account: "210987654321", region: "eu-west-1" },
  });
  expect(dev.resources("bronze-api", "Glue::Job")).toMatchObject([
    { Name: "pp-dw-dev-bronze-api", NumberOfWorkers: 2 },
  ]);
  expect(dev.resources("EtlPipelineStack", "Scheduler::Schedule").map(({ State }) => State)).toEqual([
    "DISABLED",
    "DISABLED",
    "DISABLED",
  ]);
  // Two environments can share an account only if no name is in both.
  const names = ({ templates, resources }) =>
    Object.entries(templates).flatMap(([stack, { Resources }]) =>
      [...new Set(Object.values(Resources).map(({ Type }) => Type.slice(5)))]
        .filter((type) => !/Policy$|NamedQuery|Schedule$|Table$/.test(type) || type === "IAM::ManagedPolicy")
        .flatMap((type) => resources(stack, type))
        .flatMap((properties) =>
          Object.entries(properties ?? {})
            .filter(([name]) => name.endsWith("Name") && name !== "MetricName")
            .map(([, value]) => value),
        ),
    );
  expect(names(dev).filter((name) => names({ templates, resources }).includes(name))).toEqual([]);
});

test("the state machines pass asl-validator, and wait for their jobs", () => {
  const definitions = resources("EtlPipelineStack", "StepFunctions::StateMachine").map(definitionOf);
  expect(definitions.map((text) => validator(JSON.parse(text)).errors)).toEqual([[], [], []]);
  expect(JSON.parse(definitions[0]).States["Run the job"].Resource).toBe("arn:aws:states:::glue:startJobRun.sync");
});

test("cdk-nag has no finding that lacks a written reason", () => {
  const findings = (app) => new AwsSolutionsChecks(app).validateScope(app).violations.map(({ ruleName }) => ruleName);
  synthesize(project, "prod", (app) => {
    expect(findings(app)).toEqual([]);
    new Bucket(app.node.findChild("EtlCoreStack"), "Careless");
    expect(findings(app)).toEqual(["AwsSolutions-S1", "AwsSolutions-S10"]);
  });
});

test("the templates pass cfn-lint", async () => {
  expect(await lintTemplates(assembly, synthesize(CHECKOUT).assembly)).toBe("");
});
