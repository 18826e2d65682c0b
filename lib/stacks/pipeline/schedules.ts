import { createHash } from "node:crypto";
import { Duration, Stack } from "aws-cdk-lib";
import { Alarm, ComparisonOperator, Metric, TreatMissingData } from "aws-cdk-lib/aws-cloudwatch";
import { SnsAction } from "aws-cdk-lib/aws-cloudwatch-actions";
import { Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import { CfnSchedule, CfnScheduleGroup } from "aws-cdk-lib/aws-scheduler";
import type { ITopic } from "aws-cdk-lib/aws-sns";
import type { IStateMachine } from "aws-cdk-lib/aws-stepfunctions";
import { Construct } from "constructs";
import type { Deployment } from "../../config/environment";
import { jobsOf } from "../../config/jobs";
import type { Schedule } from "../../config/schema/job-schema";
import type { LakeStack } from "../lake-stack";

interface SharedSchedule extends Schedule {
  datasets: string[];
}

/**
 * Returns the schedules by name. Datasets with identical schedules share one schedule, and therefore one execution. The
 * name is a hash of the schedule's settings, so it does not depend on the datasets.
 */
export function sharedSchedules({ datasets, environment }: Deployment): Map<string, SharedSchedule> {
  const schedules = new Map<string, SharedSchedule>();
  for (const { id, config } of jobsOf(datasets)) {
    if (!config.schedule) continue;
    const { time_zone } = config.schedule;
    const expression = config.schedule.expression.replace(/(?<=^cron\().*(?=\))/, (fields) =>
      fields.trim().toUpperCase().replace(/ +/g, " "),
    );
    const enabled = config.schedule.enabled && environment.schedules_enabled;
    const digest = createHash("sha256").update(`${expression} ${time_zone} ${config.schedule.enabled}`).digest("hex");
    const name = `schedule-${digest.slice(0, 10)}`;
    schedules.set(name, { expression, time_zone, enabled, datasets: [...(schedules.get(name)?.datasets ?? []), id] });
  }
  return schedules;
}

export interface SchedulesProps {
  schedules: Map<string, SharedSchedule>;
  pipeline: IStateMachine;
  alerts: ITopic;
}

export class Schedules extends Construct {
  readonly role: Role;
  private readonly group: CfnScheduleGroup;

  constructor(stack: LakeStack, { schedules, pipeline, alerts }: SchedulesProps) {
    super(stack, "Schedules");
    this.group = new CfnScheduleGroup(this, "Group", { name: stack.prefix });
    const conditions = { StringEquals: { "aws:SourceAccount": stack.account } };
    this.role = new Role(this, "Role", { assumedBy: new ServicePrincipal("scheduler.amazonaws.com", { conditions }) });
    pipeline.grantStartExecution(this.role);

    const schedulePipeline = (schedule: string, timing: Schedule, input: object) =>
      this.add(schedule, timing, pipeline.stateMachineArn, {
        ...input,
        schedule,
        time: "<aws.scheduler.scheduled-time>",
      });
    for (const [name, { datasets, ...timing }] of schedules) {
      const schedule = schedulePipeline(name, timing, { datasets });
      schedule.description = datasets.join(", ").slice(0, 512);
    }
    const { config, environment } = stack.deployment;
    const timing = config.maintenance.schedule;
    schedulePipeline(
      "maintenance",
      { ...timing, enabled: timing.enabled && environment.schedules_enabled },
      { action: "maintain" },
    );

    const dropped = new Metric({
      namespace: "AWS/Scheduler",
      metricName: "InvocationDroppedCount",
      dimensionsMap: { ScheduleGroup: stack.prefix },
      statistic: "Sum",
      period: Duration.minutes(5),
    });
    new Alarm(this, "NotDelivered", {
      alarmName: `${stack.prefix}-schedule-not-delivered`,
      alarmDescription: `A schedule could not start the pipeline, so a snapshot may be missed. To start the pipeline, run: lake run --env ${stack.deployment.environment.name}`,
      metric: dropped,
      threshold: 0,
      comparisonOperator: ComparisonOperator.GREATER_THAN_THRESHOLD,
      evaluationPeriods: 1,
      treatMissingData: TreatMissingData.NOT_BREACHING,
    }).addAlarmAction(new SnsAction(alerts));
  }

  add(name: string, { expression, time_zone, enabled }: Schedule, arn: string, input: object): CfnSchedule {
    const schedule = new CfnSchedule(this, name, {
      name,
      groupName: this.group.ref,
      scheduleExpression: expression,
      scheduleExpressionTimezone: time_zone,
      state: enabled ? "ENABLED" : "DISABLED",
      flexibleTimeWindow: { mode: "OFF" },
      target: {
        arn,
        roleArn: this.role.roleArn,
        input: Stack.of(this).toJsonString(input),
        // An event that was delivered a day late would store the next day's download under the scheduled date.
        retryPolicy: { maximumEventAgeInSeconds: 3600, maximumRetryAttempts: 10 },
      },
    });
    // A rate schedule fires as soon as it is created, so the role and its policy must exist first.
    schedule.node.addDependency(this.role);
    return schedule;
  }
}
