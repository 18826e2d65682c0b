import { readFileSync } from "node:fs";
import { join } from "node:path";
import { App } from "aws-cdk-lib";
import { addLake } from "../../lib";
import { start, temporaryFolder } from "./project";

export const ACCOUNT = "123456789012";
export const REGION = "us-east-1";

/** Returns a project's cloud assembly, as `cdk synth` would write it. */
export function synthesize(project, env = "prod", prepare = (_app, _lake) => {}, extraProps = (_app) => ({})) {
  const app = new App({ outdir: temporaryFolder() });
  prepare(app, addLake(app, { project, environment: env, ...extraProps(app) }));
  const assembly = app.synth();
  const templates = Object.fromEntries(assembly.stacks.map(({ id, template }) => [id, template]));
  /** Returns the properties of a stack's resources of one type, as they would be in the test account. */
  const resources = (stack, type) =>
    Object.values(templates[stack].Resources)
      .filter(({ Type }) => Type === `AWS::${type}`)
      .map(({ Properties }) => resolve(Properties, templates[stack].Resources));
  return {
    assembly,
    templates,
    resources,
    /** Returns the policies of a stack's roles. CDK moves an inline policy's overflow to a managed policy. */
    policies: (stack) =>
      ["IAM::Policy", "IAM::ManagedPolicy"].flatMap((type) => resources(stack, type)).filter(({ Roles }) => Roles),
    spec: (stack) =>
      JSON.parse(
        readFileSync(join(assembly.directory, "specs", `${assembly.getStackArtifact(stack).stackName}.json`), "utf8"),
      ),
  };
}

const PSEUDO = {
  "AWS::AccountId": ACCOUNT,
  "AWS::Region": REGION,
  "AWS::Partition": "aws",
  "AWS::URLSuffix": "amazonaws.com",
};

/** Evaluates CloudFormation's intrinsic functions for the few kinds of resource that the templates refer to. */
function resolve(value, resources) {
  if (Array.isArray(value)) return value.map((item) => resolve(item, resources));
  if (!value || typeof value !== "object") return value;
  const inner = Object.fromEntries(Object.entries(value).map(([key, item]) => [key, resolve(item, resources)]));
  if ("Fn::Join" in inner) return inner["Fn::Join"][1].join(inner["Fn::Join"][0]);
  if ("Fn::ImportValue" in inner) return inner["Fn::ImportValue"];
  if ("Fn::Sub" in inner) return inner["Fn::Sub"].replace(/\$\{(.*?)\}/g, (_, name) => PSEUDO[name]);
  const [id, attribute = "Ref"] = inner["Fn::GetAtt"] ?? [inner.Ref];
  if (!id) return inner;
  if (PSEUDO[id]) return PSEUDO[id];
  const { Type, Properties } = resources[id];
  const name = resolve(
    Properties.StateMachineName ??
      Properties.LogGroupName ??
      Properties.BucketName ??
      Properties.TopicName ??
      Properties.TableName ??
      Properties.Name ??
      id,
    resources,
  );
  const arn = (service, resource) => `arn:aws:${service}:${REGION}:${ACCOUNT}:${resource}`;
  const arns = {
    "AWS::StepFunctions::StateMachine": arn("states", `stateMachine:${name}`),
    "AWS::SNS::Topic": arn("sns", name),
    "AWS::Logs::LogGroup": arn("logs", `log-group:${name}:*`),
    "AWS::DynamoDB::Table": arn("dynamodb", `table/${name}`),
    "AWS::IAM::Role": `arn:aws:iam::${ACCOUNT}:role/${name}`,
    "AWS::Lambda::Function": arn("lambda", `function:${name}`),
    "AWS::CloudWatch::Alarm": arn("cloudwatch", `alarm:${name}`),
    "AWS::S3::Bucket": `arn:aws:s3:::${name}`,
  };
  return attribute === "Arn" || (attribute === "Ref" && /StateMachine|Topic/.test(Type)) ? arns[Type] : name;
}

/** Returns a state machine's definition, with CloudFormation's substitutions applied. */
export const definitionOf = ({ DefinitionString, DefinitionSubstitutions }) =>
  DefinitionString.replace(/\$\{(\w+)\}/g, (_, name) => DefinitionSubstitutions[name]);

/** Runs cfn-lint, and returns its findings. */
export async function lintTemplates(...assemblies) {
  const files = assemblies.flatMap(({ stacks }) =>
    stacks.filter(({ id }) => id !== "Ours").map(({ templateFullPath }) => templateFullPath),
  );
  // W3005 is about a DependsOn that a reference already implies, which CDK always adds.
  // W3010 is about naming an availability zone, which Glue requires.
  const args = ["--ignore-checks", "W3005", "W3010", "--", ...files];
  const { code, stdout, stderr } = await start(join(process.env.LAKE_TEST_AWS_TOOLS, "bin", "cfn-lint"), args).done;
  return code === 0 ? stdout.trim() : `Exit ${code}\n${stdout}${stderr}`;
}
