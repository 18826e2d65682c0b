import { RemovalPolicy } from "aws-cdk-lib";
import { AttributeType, BillingMode, Table } from "aws-cdk-lib/aws-dynamodb";
import { EventField, Rule, RuleTargetInput } from "aws-cdk-lib/aws-events";
import { SnsTopic } from "aws-cdk-lib/aws-events-targets";
import { type ITopic, Topic } from "aws-cdk-lib/aws-sns";
import { DefinitionBody, StateMachine } from "aws-cdk-lib/aws-stepfunctions";
import type { Construct } from "constructs";
import { PIPELINE_STACK, resultsPath } from "../../config/names";
import { LAYERS } from "../../config/schema/dataset-schema";
import { acknowledgeFinding, allow, type LakeDeployment, LakeStack } from "../lake-stack";
import { superviseContinuousJobs } from "./continuous";
import { datasetMachine } from "./dataset-machine";
import { requireWithinLimits } from "./limits";
import { lockMachine } from "./lock-machine";
import { Monitoring } from "./monitoring";
import { pipelineMachine } from "./pipeline-machine";
import { Schedules, sharedSchedules } from "./schedules";
import type { Flow } from "./states";

/** Holds everything that starts a job. This is the only stack that depends on the whole dataset graph. */
export class EtlPipelineStack extends LakeStack {
  readonly pipeline: StateMachine;

  constructor(scope: Construct, deployment: LakeDeployment) {
    super(scope, PIPELINE_STACK, deployment, "medallion-lake: the state machines, schedules and monitoring");
    const definition = pipelineMachine(deployment);
    const schedules = sharedSchedules(deployment);
    requireWithinLimits(deployment, definition, schedules.size);

    const alerts = Topic.fromTopicArn(this, "Alerts", this.arn("sns", this.names.alertTopic));
    const lockTable = new Table(this, "Turns", {
      partitionKey: { name: "id", type: AttributeType.STRING },
      billingMode: BillingMode.PAY_PER_REQUEST,
      removalPolicy: RemovalPolicy.DESTROY,
    });
    acknowledgeFinding(lockTable, "DDB3", "The table holds only locks, which have no value after a run has ended.");
    const executionArns = (machine: string) => this.arn("states", `execution:${machine}:*`);
    const datasetArns = (kind: string) => LAYERS.map((layer) => this.arn("glue", `${kind}/${this.prefix}-${layer}-*`));

    const datasetRunner = this.addMachine(
      "DatasetMachine",
      `${this.prefix}-dataset`,
      datasetMachine(),
      { Bucket: this.names.bucket, Alerts: alerts.topicArn },
      [
        [["glue:StartJobRun", "glue:GetJobRun", "glue:GetJobRuns", "glue:BatchStopJobRun"], datasetArns("job")],
        [["glue:StartCrawler", "glue:GetCrawler"], datasetArns("crawler")],
        [["s3:GetObject"], [this.bucketArn(resultsPath("*"))]],
        [["sns:Publish"], [alerts.topicArn]],
      ],
    );
    this.allowKey(datasetRunner, "read");
    const lockWaiter = this.addMachine(
      "TurnMachine",
      `${this.prefix}-turn`,
      lockMachine(),
      { Turns: lockTable.tableName },
      [
        [["dynamodb:PutItem", "dynamodb:GetItem"], [lockTable.tableArn]],
        [["states:DescribeExecution"], [this.names.pipeline, `${this.prefix}-turn`].map(executionArns)],
      ],
    );
    const substitutions = {
      Turns: lockTable.tableName,
      DatasetMachine: datasetRunner.stateMachineArn,
      TurnMachine: lockWaiter.stateMachineArn,
    };
    this.pipeline = this.addMachine("Pipeline", this.names.pipeline, definition, substitutions, [
      [["dynamodb:PutItem", "dynamodb:GetItem", "dynamodb:DeleteItem"], [lockTable.tableArn]],
      [
        ["states:StartExecution"],
        [
          datasetRunner.stateMachineArn,
          lockWaiter.stateMachineArn,
          this.arn("states", `stateMachine:${this.names.pipeline}`),
        ],
      ],
      [["states:DescribeExecution"], [executionArns(this.names.pipeline)]],
      [
        ["states:DescribeExecution", "states:StopExecution"],
        [datasetRunner, lockWaiter].map(({ stateMachineName }) => executionArns(stateMachineName)),
      ],
      // Step Functions uses this managed rule to learn that a nested execution has ended.
      [
        ["events:PutTargets", "events:PutRule", "events:DescribeRule"],
        [this.arn("events", "rule/StepFunctionsGetEventsForStepFunctionsExecutionRule")],
      ],
    ]);

    this.alertOnFailure(alerts);
    const scheduler = new Schedules(this, { schedules, pipeline: this.pipeline, alerts });
    new Monitoring(this, scheduler, alerts);
    superviseContinuousJobs(this, scheduler, datasetRunner, alerts);
  }

  private addMachine(
    id: string,
    name: string,
    definition: Flow,
    substitutions: Record<string, string>,
    grants: [actions: string[], resources: string[]][],
  ): StateMachine {
    const machine = new StateMachine(this, id, {
      stateMachineName: name,
      definitionBody: DefinitionBody.fromString(JSON.stringify(definition)),
      definitionSubstitutions: { Partition: this.partition, ...substitutions },
    });
    for (const [actions, resources] of grants) allow(machine, actions, resources);
    acknowledgeFinding(
      machine,
      "IAM5",
      "Each wildcard covers this environment's own jobs, crawlers, results or executions.",
    );
    acknowledgeFinding(
      machine,
      "SF1",
      "A standard workflow keeps each execution's whole history for 90 days, which logs would only repeat.",
    );
    acknowledgeFinding(machine, "SF2", "Glue sends no traces, so tracing would add nothing to the execution history.");
    return machine;
  }

  /**
   * Alerts when a pipeline execution fails. Each dataset sends its own alert, but this rule also covers failures that
   * no state can catch, such as invalid input.
   */
  private alertOnFailure(alerts: ITopic): void {
    const [name, status, error, arn] = ["name", "status", "error", "executionArn"].map((key) =>
      EventField.fromPath(`$.detail.${key}`),
    );
    new Rule(this, "RunFailed", {
      eventPattern: {
        source: ["aws.states"],
        detailType: ["Step Functions Execution Status Change"],
        detail: { stateMachineArn: [this.pipeline.stateMachineArn], status: ["FAILED", "TIMED_OUT"] },
      },
      // EventBridge does not escape a string that it inserts into a template, and drops the message if the result is
      // not valid JSON. The cause may contain quotes, so it is sent inside the `detail` object.
      targets: [
        new SnsTopic(alerts, {
          message: RuleTargetInput.fromObject({
            pipeline: this.names.pipeline,
            run: name,
            status,
            cause: error,
            execution: arn,
            detail: EventField.fromPath("$.detail"),
          }),
        }),
      ],
    });
  }
}
