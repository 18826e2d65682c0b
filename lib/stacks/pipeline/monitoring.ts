import { join } from "node:path";
import { Duration, RemovalPolicy } from "aws-cdk-lib";
import {
  Alarm,
  AlarmWidget,
  ComparisonOperator,
  Dashboard,
  GraphWidget,
  LogQueryWidget,
  Metric,
} from "aws-cdk-lib/aws-cloudwatch";
import { SnsAction } from "aws-cdk-lib/aws-cloudwatch-actions";
import { Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import { Code, Function as LambdaFunction, Runtime } from "aws-cdk-lib/aws-lambda";
import { LogGroup, RetentionDays } from "aws-cdk-lib/aws-logs";
import type { ITopic } from "aws-cdk-lib/aws-sns";
import { Construct } from "constructs";
import { jobsOf } from "../../config/jobs";
import { OVERDUE_PATH, resultsPath } from "../../config/names";
import { timingsOf } from "../../operate/health";
import type { OverdueCheckInput } from "../../operate/overdue-check";
import { PACKAGE_ROOT } from "../../package-root";
import { acknowledgeFinding, allow, type LakeStack } from "../lake-stack";
import type { Schedules } from "./schedules";

/** The chart title and statistic for each metric that shared/runtime/aws/metrics.py publishes. */
const CHARTS = {
  Rows: ["Rows per load", "Maximum"],
  Changes: ["New, changed and expired keys", "Sum"],
  RejectedRows: ["Rejected rows", "Sum"],
  Duration: ["Load duration (seconds)", "Maximum"],
  Failed: ["Failed loads", "Sum"],
};

// More lines would be unreadable, and would leave too little room in the template for the state machines.
const MAX_CHARTED_DATASETS = 100;

/** Creates the CloudWatch dashboard and the alarm for overdue datasets. */
export class Monitoring extends Construct {
  constructor(stack: LakeStack, schedules: Schedules, alerts: ITopic) {
    super(stack, "Monitoring");
    const { environment } = stack.deployment;
    const datasets = jobsOf(stack.deployment.datasets);
    const dashboard = new Dashboard(this, "Dashboard", {
      dashboardName: stack.prefix,
      defaultInterval: Duration.days(35),
    });
    if (environment.schedules_enabled && datasets.some(({ config }) => config.schedule?.enabled))
      dashboard.addWidgets(...this.addOverdueCheck(stack, schedules, alerts));
    const charts = Object.entries(CHARTS).flatMap(([metricName, [title, statistic]]) => {
      const charted = datasets.filter(({ config }) => metricName !== "Changes" || config.temporal_config);
      const metrics = charted
        .slice(0, MAX_CHARTED_DATASETS)
        .map(({ id }) => new Metric({ namespace: stack.names.metrics, metricName, dimensionsMap: { Dataset: id } }));
      return metrics.length
        ? new GraphWidget({ title, left: metrics, statistic, period: Duration.days(1), width: 12 })
        : [];
    });
    dashboard.addWidgets(...charts);
  }

  private addOverdueCheck(stack: LakeStack, schedules: Schedules, alerts: ITopic) {
    const logGroup = new LogGroup(this, "WatchLogs", {
      retention: RetentionDays.ONE_MONTH,
      removalPolicy: RemovalPolicy.DESTROY,
    });
    const role = new Role(this, "WatchRole", { assumedBy: new ServicePrincipal("lambda.amazonaws.com") });
    logGroup.grantWrite(role);
    allow(role, ["s3:ListBucket"], [stack.bucketArn()]);
    allow(
      role,
      ["s3:GetObject"],
      ["*/_succeeded", "*/_unavailable"].map((key) => stack.bucketArn(resultsPath(key))),
    );
    allow(role, ["s3:GetObject", "s3:PutObject"], [stack.bucketArn(OVERDUE_PATH)]);
    allow(role, ["sns:Publish"], [alerts.topicArn]);
    stack.allowKey(role, "write");
    const overdueCheck = new LambdaFunction(this, "Watch", {
      description: "Counts the datasets that are overdue",
      code: Code.fromAsset(join(PACKAGE_ROOT, "dist", "watch")),
      handler: "index.handler",
      runtime: Runtime.NODEJS_24_X,
      timeout: Duration.minutes(2),
      logGroup,
      role,
    });
    const input: OverdueCheckInput = {
      bucket: stack.names.bucket,
      namespace: stack.names.metrics,
      alerts: alerts.topicArn,
      environment: stack.deployment.environment.name,
      datasets: timingsOf(jobsOf(stack.deployment.datasets)),
    };
    overdueCheck.grantInvoke(schedules.role);
    schedules.add(
      "watch",
      { expression: "rate(1 hour)", time_zone: "UTC", enabled: true },
      overdueCheck.functionArn,
      input,
    );
    acknowledgeFinding(this, "IAM5", "The function reads two small marker files for each dataset.");
    acknowledgeFinding(schedules.role, "IAM5", "The wildcard covers the versions of a single function.");
    acknowledgeFinding(
      overdueCheck,
      "L1",
      "The runtime is pinned so that a CDK upgrade does not change the deployed function.",
    );

    const alarm = new Alarm(this, "Overdue", {
      alarmName: `${stack.prefix}-dataset-overdue`,
      alarmDescription: `A dataset has missed its schedule. To see which dataset, run: lake status --env ${stack.deployment.environment.name}`,
      metric: new Metric({
        namespace: input.namespace,
        metricName: "Overdue",
        statistic: "Maximum",
        period: Duration.hours(1),
      }),
      threshold: 0,
      comparisonOperator: ComparisonOperator.GREATER_THAN_THRESHOLD,
      evaluationPeriods: 1,
    });
    alarm.addAlarmAction(new SnsAction(alerts));
    // Missing data means that the function itself has stopped running.
    alarm.addInsufficientDataAction(new SnsAction(alerts));
    const queryLines = ["filter Overdue > 0", "fields @timestamp, datasets", "sort @timestamp desc", "limit 10"];
    return [
      new AlarmWidget({ title: "Overdue datasets", alarm, width: 12 }),
      new LogQueryWidget({
        title: "Recently overdue datasets",
        logGroupNames: [logGroup.logGroupName],
        queryLines,
        width: 12,
      }),
    ];
  }
}
