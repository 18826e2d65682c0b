import { CloudFormationClient, paginateDescribeStacks, type Stack } from "@aws-sdk/client-cloudformation";
import { GetCallerIdentityCommand, STSClient } from "@aws-sdk/client-sts";
import { clientOptions } from "../../aws-clients";
import { awsError, requireAccount } from "../../aws-errors";
import type { Deployment } from "../../config/environment";
import { jobsOf } from "../../config/jobs";
import { CORE_STACK, DATASET_STACK_DESCRIPTION, PIPELINE_STACK, stackId } from "../../config/names";
import { type Finding, runCheck } from "../../findings";
import { formatCount } from "../../format";
import { type Account, findNameConflicts } from "./name-conflicts";

/** Runs the checks of `lake doctor --env`. It makes only read-only calls. */
export async function checkDeployment(deployment: Deployment): Promise<Finding[]> {
  const { name, region } = deployment.environment;
  const account: Account = { cloudFormation: new CloudFormationClient(clientOptions(region)), stacks: [] };
  const { stacks } = account;
  const credentials = await runCheck("credentials", async () => {
    try {
      const sts = new STSClient(clientOptions(region));
      const { Account, Arn } = await sts.send(new GetCallerIdentityCommand());
      requireAccount(deployment.environment, Account);
      account.id = Account;
      for await (const page of paginateDescribeStacks({ client: account.cloudFormation }, {}))
        stacks.push(...(page.Stacks ?? []));
      return `${Arn} in ${await sts.config.region()}`;
    } catch (error) {
      throw awsError(error);
    }
  });
  if (credentials.status !== "ok") return [credentials];
  const toolkit = stacks.find(({ Outputs }) => Outputs?.some(({ OutputKey }) => OutputKey === "BootstrapVersion"));
  const bootstrap: Finding = toolkit
    ? { subject: "bootstrap", status: "ok", text: `${toolkit.StackName}` }
    : {
        subject: "bootstrap",
        status: "problem",
        text: `CDK has not prepared this account and region. Run: npx cdk bootstrap -c env=${name}`,
      };
  return [
    credentials,
    ...(await findNameConflicts(deployment, account)),
    bootstrap,
    ...stackFindings(deployment, stacks),
  ];
}

function stackFindings({ datasets, environment }: Deployment, stacks: Stack[]): Finding[] {
  const stackName = (id: string) => `${environment.etl_resource_prefix}-${stackId(id)}`;
  const expected = [
    CORE_STACK,
    ...jobsOf(datasets).map(({ id }) => id),
    ...(datasets.length ? [PIPELINE_STACK] : []),
  ].map(stackName);
  const deploy = `npx cdk deploy --all -c env=${environment.name}`;
  const missing = expected.filter((name) => !stacks.some(({ StackName }) => StackName === name));
  const missingSummary =
    missing.length === expected.length ? "None is deployed" : `Not deployed: ${missing.join(", ")}`;
  const problems = missing.length ? [`${missingSummary}. Run: ${deploy}`] : [];
  for (const { StackName = "", StackStatus = "", StackStatusReason = "see its events", Description = "" } of stacks) {
    const id = Description.replace(DATASET_STACK_DESCRIPTION, "");
    if (expected.includes(StackName) && /FAILED|ROLLBACK/.test(StackStatus))
      problems.push(`${StackName} is ${StackStatus} (${StackStatusReason}). Fix the cause, then run: ${deploy}`);
    // The pipeline stack's schedules would keep renewing the lease of a continuous job.
    if (!datasets.length && StackName === stackName(PIPELINE_STACK))
      problems.push(
        `The project has no datasets, but ${StackName} still runs their schedules. To delete the stack, run: aws cloudformation delete-stack --stack-name ${StackName}`,
      );
    if (!expected.includes(StackName) && id !== Description && StackName === stackName(id))
      problems.push(
        `${id} was removed from the project, but its stack still exists. To delete the stack and keep the files, run: aws cloudformation delete-stack --stack-name ${StackName}`,
      );
  }
  return problems.length
    ? problems.map((text) => ({ subject: "stacks", status: "problem", text }))
    : [{ subject: "stacks", status: "ok", text: `${formatCount(expected.length, "stack")} deployed` }];
}
