import { Annotations, CfnOutput, Duration, RemovalPolicy, Tags } from "aws-cdk-lib";
import { type IVpc, Port, SecurityGroup } from "aws-cdk-lib/aws-ec2";
import { CfnDatabase } from "aws-cdk-lib/aws-glue";
import { PolicyStatement, Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import { BlockPublicAccess, Bucket, BucketEncryption, type IBucket, ObjectOwnership } from "aws-cdk-lib/aws-s3";
import { Topic } from "aws-cdk-lib/aws-sns";
import { EmailSubscription } from "aws-cdk-lib/aws-sns-subscriptions";
import type { Construct } from "constructs";
import {
  CORE_STACK,
  DEPLOYED_TAG,
  databaseName,
  QUERY_RESULTS_PATH,
  rawPath,
  seriesPath,
  uploadsPath,
} from "../../config/names";
import { LAYERS } from "../../config/schema/dataset-schema";
import { rootSchema } from "../../config/schema/root-schema";
import { UsageError } from "../../errors";
import { LakeFormationGrants } from "../lake-formation";
import { acknowledgeFinding, allow, type LakeDeployment, LakeStack } from "../lake-stack";
import { addConnection } from "../network";
import { Analytics } from "./analytics";

/** Holds the resources that all datasets of an environment share. */
export class EtlCoreStack extends LakeStack {
  readonly bucket: IBucket;
  readonly alerts: Topic;
  readonly analytics: Analytics;
  securityGroup?: SecurityGroup;

  constructor(scope: Construct, deployment: LakeDeployment) {
    super(scope, CORE_STACK, deployment, "medallion-lake: the bucket, the databases, Athena and alerts");
    this.bucket = deployment.bucket ?? this.addBucket();
    Tags.of(this.bucket).add(DEPLOYED_TAG, deployment.environment.name);
    this.alerts = this.addAlerts();
    const databases = LAYERS.map((layer) => {
      // Spark cannot create a table in a database that has no location.
      const databaseInput = {
        name: databaseName(deployment.config.database_prefix, layer),
        locationUri: this.location(layer),
      };
      return new CfnDatabase(this, `${layer}Database`, { catalogId: this.account, databaseInput });
    });
    this.analytics = new Analytics(this);
    this.analytics.node.addDependency(this.bucket, ...databases);
    this.addCrawlerRole();
    this.grantOperators();
    LakeFormationGrants.of(this)?.node.addDependency(this.bucket, ...databases);
    this.noteDefaultDatabasePrefix();
    if (deployment.vpc) this.addNetwork(deployment.vpc);
    new CfnOutput(this, "BucketName", { value: this.bucket.bucketName });
    new CfnOutput(this, "AnalystPolicyArn", { value: this.analytics.analystPolicy.managedPolicyArn });
  }

  /**
   * Reports a custom resource prefix that is used with the default database prefix. The message is informational,
   * because `cdk synth --strict` fails on warnings and the defaults are fine for the only lake in an account.
   */
  private noteDefaultDatabasePrefix(): void {
    const { etl_resource_prefix, database_prefix } = this.deployment.environment;
    const defaults = rootSchema.parse({});
    if (
      database_prefix.startsWith(defaults.database_prefix) &&
      !etl_resource_prefix.startsWith(defaults.etl_resource_prefix)
    )
      Annotations.of(this).addInfoV2(
        "medallion-lake:database-prefix",
        `etl_resource_prefix is "${etl_resource_prefix}", but the databases are still ${database_prefix}_*. If another lake shares this account and region, set database_prefix too.`,
      );
  }

  private addBucket(): Bucket {
    const { raw_retention_days } = this.deployment.environment;
    const expire = (id: string, prefix: string, days: number) => ({ id, prefix, expiration: Duration.days(days) });
    const bucket = new Bucket(this, "Bucket", {
      bucketName: this.names.bucket,
      encryption: this.key ? BucketEncryption.KMS : BucketEncryption.S3_MANAGED,
      encryptionKey: this.key,
      bucketKeyEnabled: this.key ? true : undefined,
      enforceSSL: true,
      blockPublicAccess: BlockPublicAccess.BLOCK_ALL,
      objectOwnership: ObjectOwnership.BUCKET_OWNER_ENFORCED,
      versioned: true,
      // With RETAIN, a first deployment that rolls back would leave an empty bucket that blocks the next deployment.
      removalPolicy: RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE,
      // No rule may expire a current object under a Delta table: the table would lose rows.
      lifecycleRules: [
        {
          id: "old-versions",
          noncurrentVersionExpiration: Duration.days(7),
          expiredObjectDeleteMarker: true,
          abortIncompleteMultipartUploadAfter: Duration.days(2),
        },
        ...(raw_retention_days ? [expire("raw", rawPath(""), raw_retention_days)] : []),
        expire("uploads", uploadsPath(""), 7),
        expire("query-results", `${QUERY_RESULTS_PATH}/`, 7),
        expire("series", seriesPath(""), 7),
      ],
    });
    acknowledgeFinding(
      bucket,
      "S1",
      "Access logs would need a second bucket. Teams that must audit reads can use CloudTrail data events.",
    );
    return bucket;
  }

  private addNetwork(vpc: IVpc): void {
    const [subnet] = vpc.selectSubnets(this.deployment.vpcSubnets).subnets;
    if (!subnet)
      throw new UsageError("vpcSubnets matches no subnet of the VPC. Choose a subnet type or group that the VPC has.");
    const group = new SecurityGroup(this, "JobSecurityGroup", { vpc, description: "The Glue jobs of the lake" });
    // Spark's workers talk to each other on any port.
    group.addIngressRule(group, Port.allTcp());
    const { subnetId: subnet_id, availabilityZone: availability_zone } = subnet;
    addConnection(this, this.names.connection, {
      subnet_id,
      availability_zone,
      security_group_ids: [group.securityGroupId],
    });
    this.securityGroup = group;
  }

  private addAlerts(): Topic {
    // The topic is not encrypted. Alarms and event rules cannot publish to a topic that uses the AWS managed key, and a
    // customer managed key would cost more than the other resources.
    const topic = new Topic(this, "Alerts", { topicName: this.names.alertTopic, enforceSSL: true });
    for (const email of new Set(this.deployment.environment.alert_emails))
      topic.addSubscription(new EmailSubscription(email));
    const publish = { actions: ["sns:Publish"], resources: [topic.topicArn] };
    const conditions = { StringEquals: { "aws:SourceAccount": this.account } };
    topic.addToResourcePolicy(
      new PolicyStatement({ ...publish, principals: [new ServicePrincipal("cloudwatch.amazonaws.com")], conditions }),
    );
    // EventBridge does not support conditions in a topic policy.
    topic.addToResourcePolicy(
      new PolicyStatement({ ...publish, principals: [new ServicePrincipal("events.amazonaws.com")] }),
    );
    return topic;
  }

  /**
   * Lets operators read every layer. The CLI finds the bucket through the gold database, and `lake doctor` and `lake
   * query` read all three databases.
   */
  private grantOperators(): void {
    const { config, environment } = this.deployment;
    for (const arn of environment.lake_formation?.operators ?? []) {
      for (const layer of LAYERS)
        LakeFormationGrants.of(this)?.grantSelect(arn, arn, databaseName(config.database_prefix, layer));
    }
  }

  private addCrawlerRole(): void {
    const role = new Role(this, "CrawlerRole", {
      roleName: this.names.crawlerRole,
      assumedBy: new ServicePrincipal("glue.amazonaws.com"),
    });
    const databases = LAYERS.map((layer) => databaseName(this.deployment.config.database_prefix, layer));
    LakeFormationGrants.of(this)?.grantCatalogUpdate(role, databases);
    this.allowKey(role, "read");
    allow(role, ["s3:ListBucket", "s3:GetBucketLocation"], [this.bucketArn()]);
    allow(
      role,
      ["s3:GetObject"],
      LAYERS.map((layer) => this.bucketArn(`${layer}/*`)),
    );
    allow(
      role,
      [
        "GetDatabase",
        "GetTable",
        "GetTables",
        "CreateTable",
        "UpdateTable",
        "GetPartition",
        "GetPartitions",
        "BatchGetPartition",
        "CreatePartition",
        "BatchCreatePartition",
        "UpdatePartition",
        "BatchUpdatePartition",
      ].map((action) => `glue:${action}`),
      databases.flatMap((database) => this.catalogArns(database, ["*"])),
    );
    allow(
      role,
      ["logs:CreateLogGroup", "logs:CreateLogStream", "logs:PutLogEvents"],
      [this.arn("logs", "log-group:/aws-glue/crawlers:*")],
    );
    acknowledgeFinding(
      role,
      "IAM5",
      "Crawlers read every table of the three layers and register them; they cannot write data.",
    );
  }
}
