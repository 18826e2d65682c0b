import { createHash } from "node:crypto";
import { existsSync, mkdirSync, statSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { RemovalPolicy, Stage } from "aws-cdk-lib";
import type { Table } from "aws-cdk-lib/aws-dynamodb";
import { CfnJob } from "aws-cdk-lib/aws-glue";
import type { IGrantable } from "aws-cdk-lib/aws-iam";
import { LogGroup, RetentionDays } from "aws-cdk-lib/aws-logs";
import { Asset } from "aws-cdk-lib/aws-s3-assets";
import type { Construct } from "constructs";
import { type Dataset, isRegisteredByJob } from "../../config/dataset";
import { glueSettings, isContinuous } from "../../config/environment";
import type { Job } from "../../config/jobs";
import { DATASET_STACK_DESCRIPTION, incomingPath, jobName, logGroupPrefix, sqlName, stackId } from "../../config/names";
import { suggest } from "../../config/problems";
import { jobSpec, manyTableSpec } from "../../config/spec/job-spec";
import type { JobSpec, ManyTableSpec } from "../../config/spec/job-types";
import { isRemote, withSubfolder } from "../../config/spec/source-spec";
import { UsageError } from "../../errors";
import { PACKAGE_ROOT } from "../../package-root";
import { acknowledgeFinding, allow, type LakeDeployment, LakeStack } from "../lake-stack";
import { addConnection, allowConnection } from "../network";
import { addCatalog } from "./catalog";
import { addDynamoTable } from "./dynamodb-table";
import { JobRole } from "./job-role";
import { pythonAssets } from "./python-assets";
import { grantRead } from "./readers";

/**
 * Holds one dataset's Glue job and catalog entries. The stack has no triggers, and any data in it is a copy, so it is
 * safe either to keep or to delete the stack after the dataset is removed.
 */
export class DatasetStack extends LakeStack {
  readonly job: CfnJob;
  readonly role: JobRole;
  readonly dynamoTable?: Table;
  readonly stack = this;
  private readonly jobId: string;
  private readonly specs: JobSpec[];

  constructor(scope: Construct, deployment: LakeDeployment, job: Job) {
    super(scope, stackId(job.id), deployment, DATASET_STACK_DESCRIPTION + job.id);
    const name = jobName(this.prefix, job.id);
    const manyTables = job.hasManyTables ? manyTableSpec(deployment, job) : undefined;
    // The members of a many-table dataset have the same kind of source, so the first one stands for all of them.
    const spec = jobSpec(deployment, job.datasets[0]);
    this.jobId = job.id;
    this.specs = manyTables?.members ?? [spec];
    if (manyTables) this.mapIncomingFolders(manyTables, job);
    const source = manyTables ? undefined : this.addLocalSource(spec, job.datasets[0]);
    const script = new Asset(this, "Script", { path: join(PACKAGE_ROOT, "glue-scripts", "job.py") });
    const python = pythonAssets(this, spec);
    const specFile = this.addSpecAsset(manyTables ?? spec);
    const logGroups = ["output", "error"].map(
      (stream) =>
        new LogGroup(this, `${stream}Logs`, {
          logGroupName: `${logGroupPrefix(name)}/${stream}`,
          retention: RetentionDays.ONE_MONTH,
          removalPolicy: RemovalPolicy.DESTROY,
        }),
    );
    this.role = new JobRole(this, job, this.specs, {
      assets: [script, ...python, specFile, ...(source?.asset ? [source.asset] : [])],
      logGroups,
    });

    this.dynamoTable = spec.dynamodb ? addDynamoTable(this, spec.dynamodb, this.role) : undefined;
    const settings = glueSettings(deployment.config, job);
    const { network, kafka } = settings;
    const datasetConnection = network ? addConnection(this, `${name}-network`, network) : undefined;
    const sharedConnectionName = deployment.vpc ? this.names.connection : undefined;
    const connectionName = datasetConnection ? `${name}-network` : sharedConnectionName;
    if (connectionName) allowConnection(this, this.role, connectionName);
    const continuous = isContinuous(deployment, job);
    // A continuous run calls GetJob, and ends when a deployment has changed its job. Every Kafka job gets this
    // permission, because the run still needs it after a deployment turns `continuous` off, and CloudFormation updates
    // the role before the job.
    if (kafka) allow(this.role, ["glue:GetJob"], [this.arn("glue", `job/${name}`)]);
    const crawlers = spec.tables.flatMap(({ crawler }) => (crawler ? this.arn("glue", `crawler/${crawler}`) : []));
    if (continuous && crawlers.length) allow(this.role, ["glue:StartCrawler"], crawlers);
    // Workers, network and code are fixed when a run starts. A continuous run ends if the job's fingerprint changes.
    const fingerprint = createHash("sha256")
      .update(JSON.stringify([settings.worker_type, settings.number_of_workers, settings.auto_scaling]))
      .update(JSON.stringify([network, kafka?.extra_jars, python.map(({ assetHash }) => assetHash)]))
      .digest("hex");
    this.job = new CfnJob(this, "Job", {
      name,
      description: (job.datasets[0].parent ?? job.config).description,
      role: this.role.roleArn,
      glueVersion: "5.0",
      command: { name: kafka?.job_type ?? "glueetl", pythonVersion: "3", scriptLocation: script.s3ObjectUrl },
      connections: connectionName ? { connections: [connectionName] } : undefined,
      workerType: settings.worker_type,
      numberOfWorkers: settings.number_of_workers,
      executionClass: settings.flex ? "FLEX" : "STANDARD",
      timeout: continuous ? undefined : settings.timeout_minutes,
      // Two Spark drivers that write to the same table on S3 can overwrite each other's commits.
      executionProperty: { maxConcurrentRuns: 1 },
      // Step Functions would not track a retry that Glue started itself.
      maxRetries: 0,
      defaultArguments: {
        "--datalake-formats": "delta",
        "--extra-py-files": python.map((asset) => asset.s3ObjectUrl).join(","),
        "--custom-logGroup-prefix": logGroupPrefix(name),
        ...(settings.auto_scaling && { "--enable-auto-scaling": "true" }),
        "--lake-spec": specFile.s3ObjectUrl,
        "--lake-warehouse": `s3://${this.names.bucket}`,
        "--lake-metrics": this.names.metrics,
        ...(continuous && { "--lake-continuous": name, "--lake-fingerprint": fingerprint }),
        ...(source && { "--lake-source": source.url }),
        ...(kafka?.extra_jars.length && { "--extra-jars": kafka.extra_jars.join(",") }),
      },
    });
    this.job.node.addDependency(this.role);
    if (datasetConnection) this.job.node.addDependency(datasetConnection);
    acknowledgeFinding(
      this.job,
      "GL1",
      "CloudWatch encrypts logs at rest. A security configuration would need a key, and renames the log groups.",
    );
    acknowledgeFinding(this.job, "GL3", "The job does not use bookmarks.");
    if (!isRegisteredByJob(job.datasets[0])) addCatalog(this, spec);
  }

  table(name?: string) {
    const tables = this.specs.flatMap(({ database, tables }) => tables.map((table) => ({ ...table, database })));
    const tableNames = tables.map((table) => table.name);
    const useOnlyTable = !name && tables.length === 1;
    const table = useOnlyTable ? tables[0] : tables.find((candidate) => candidate.name === sqlName(name ?? ""));
    if (!table) throw new UsageError(`Specify one of the tables of ${this.jobId}. ${suggest(name ?? "", tableNames)}`);
    return {
      databaseName: table.database,
      tableName: table.name,
      location: this.location(table.path),
      grantRead: (grantee: IGrantable) => grantRead(this, grantee, table.database, table),
    };
  }

  /**
   * Uploads a local source as an asset, or maps a local folder of incoming files to a folder in the bucket. The spec's
   * URL is replaced with its base name, so that the spec is the same on every machine.
   */
  private addLocalSource(
    { source, config_file }: JobSpec,
    { name }: Dataset,
  ): { url: string; asset?: Asset } | undefined {
    if (!source?.url || isRemote(source.url)) return undefined;
    const path = source.url;
    source.url = basename(path);
    if (source.incoming) return { url: this.location(incomingPath(name)) };
    if (!existsSync(path))
      throw new UsageError(
        `${config_file}: source_url is ${path}, which does not exist. Put the file there, or give a URL.`,
      );
    const asset = new Asset(this, "Source", { path, exclude: statSync(path).isDirectory() ? [".*"] : undefined });
    return { url: asset.s3ObjectUrl, asset };
  }

  /** Maps each member's local folder of incoming files to a folder in the bucket. */
  private mapIncomingFolders({ members }: ManyTableSpec, { name, datasets }: Job): void {
    for (const [index, { config }] of datasets.entries()) {
      const source = members[index]?.source;
      if (source?.incoming && !isRemote(source.url)) source.url = withSubfolder(incomingPath(name), config);
    }
  }

  private addSpecAsset(spec: JobSpec | ManyTableSpec): Asset {
    const folder = join(Stage.of(this)?.outdir ?? "cdk.out", "specs");
    const path = join(folder, `${this.stackName}.json`);
    mkdirSync(folder, { recursive: true });
    const text = JSON.stringify(spec, null, 2);
    writeFileSync(path, text);
    // Without an explicit hash, CDK would reuse the hash that it cached for this path.
    return new Asset(this, "Spec", { path, assetHash: text });
  }
}
