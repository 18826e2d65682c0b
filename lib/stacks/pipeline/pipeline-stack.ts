import { RemovalPolicy } from "aws-cdk-lib";
import { AttributeType, BillingMode, Table } from "aws-cdk-lib/aws-dynamodb";
import { EventField, Rule, RuleTargetInput } from "aws-cdk-lib/aws-events";
import { SnsTopic } from "aws-cdk-lib/aws-events-targets";
import { type ITopic, Topic } from "aws-cdk-lib/aws-sns";
import { DefinitionBody, StateMachine } from "aws-cdk-lib/aws-stepfunctions";
import type { Construct } from "constructs";
import { PIPELINE_STACK, resultsPath } from "../../config/names";
import { LAYERS } from "../../config/schema/dataset-schema";
import { accept, allow, LakeStack, type Site } from "../lake-stack";
import { keepRunning } from "./continuous";
import { datasetMachine } from "./dataset-machine";
import { requireWithinLimits } from "./limits";
import { turnMachine } from "./lock-machine";
import { Monitoring } from "./monitoring";
import { pipelineMachine } from "./pipeline-machine";
import { Schedules, sharedSchedules } from "./schedules";
import type { Flow } from "./states";

/** Everything that starts a job. It is the only stack that knows the whole graph. */
export class EtlPipelineStack extends LakeStack {
  readonly pipeline: StateMachine;

  constructor(scope: Construct, deployment: Site) {
    super(scope, PIPELINE_STACK, deployment, "medallion-lake: the state machines, schedules and monitoring");
    const definition = pipelineMachine(deployment);
    const schedules = sharedSchedules(deployment);
    requireWithinLimits(deployment, definition, schedules.size);

    const alerts = Topic.fromTopicArn(this, "Alerts", this.arn("sns", this.names.alertTopic));
    const turns = new Table(this, "Turns", {
      partitionKey: { name: "id", type: AttributeType.STRING },
      billingMode: BillingMode.PAY_PER_REQUEST,
      removalPolicy: RemovalPolicy.DESTROY,
    });
    accept(turns, "DDB3", "It holds only whose turn it is, which is worth nothing once the run has ended.");
    const executionsOf = (machine: string) => this.arn("states", `execution:${machine}:*`);
    const ofDatasets = (kind: string) => LAYERS.map((layer) => this.arn("glue", `${kind}/${this.prefix}-${layer}-*`));

    const dataset = this.addMachine(
      "DatasetMachine",
      `${this.prefix}-dataset`,
      datasetMachine(),
      { Bucket: this.names.bucket, Alerts: alerts.topicArn },
      [
        [["glue:StartJobRun", "glue:GetJobRun", "glue:GetJobRuns", "glue:BatchStopJobRun"], ofDatasets("job")],
        [["glue:StartCrawler", "glue:GetCrawler"], ofDatasets("crawler")],
        [["s3:GetObject"], [this.bucketArn(resultsPath("*"))]],
        [["sns:Publish"], [alerts.topicArn]],
      ],
    );
    this.allowKey(dataset, "read");
    const turn = this.addMachine("TurnMachine", `${this.prefix}-turn`, turnMachine(), { Turns: turns.tableName }, [
      [["dynamodb:PutItem", "dynamodb:GetItem"], [turns.tableArn]],
      [["states:DescribeExecution"], [this.names.pipeline, `${this.prefix}-turn`].map(executionsOf)],
    ]);
    const values = {
      Turns: turns.tableName,
      DatasetMachine: dataset.stateMachineArn,
      TurnMachine: turn.stateMachineArn,
    };
    this.pipeline = this.addMachine("Pipeline", this.names.pipeline, definition, values, [
      [["dynamodb:PutItem", "dynamodb:GetItem", "dynamodb:DeleteItem"], [turns.tableArn]],
      [
        ["states:StartExecution"],
        [dataset.stateMachineArn, turn.stateMachineArn, this.arn("states", `stateMachine:${this.names.pipeline}`)],
      ],
      [["states:DescribeExecution"], [executionsOf(this.names.pipeline)]],
      [
        ["states:DescribeExecution", "states:StopExecution"],
        [dataset, turn].map(({ stateMachineName }) => executionsOf(stateMachineName)),
      ],
      // Step Functions hears through this rule of its own that a nested execution has ended.
      [
        ["events:PutTargets", "events:PutRule", "events:DescribeRule"],
        [this.arn("events", "rule/StepFunctionsGetEventsForStepFunctionsExecutionRule")],
      ],
    ]);

    this.alertOnFailure(alerts);
    const scheduler = new Schedules(this, { schedules, pipeline: this.pipeline, alerts });
    new Monitoring(this, scheduler, alerts);
    keepRunning(this, scheduler, dataset, alerts);
  }

  private addMachine(
    id: string,
    name: string,
    definition: Flow,
    values: Record<string, string>,
    grants: [actions: string[], resources: string[]][],
  ): StateMachine {
    const machine = new StateMachine(this, id, {
      stateMachineName: name,
      definitionBody: DefinitionBody.fromString(JSON.stringify(definition)),
      definitionSubstitutions: { Partition: this.partition, ...values },
    });
    for (const [actions, resources] of grants) allow(machine, actions, resources);
    accept(machine, "IAM5", "Each wildcard covers this environment's own jobs, crawlers, results or executions.");
    accept(
      machine,
      "SF1",
      "A standard workflow keeps each execution's whole history for 90 days, which logs would only repeat.",
    );
    accept(machine, "SF2", "Glue sends no traces, so a trace would show nothing that the history does not.");
    return machine;
  }

  /** A dataset sends its own alert. This one also covers what no state can catch, such as wrong input. */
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
      // EventBridge does not escape a string that it puts into a template, and drops a message that is then no JSON.
      // So the cause's text, which may hold quotes, goes inside an object.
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
