import { CloudFormationClient, paginateDescribeStacks, type Stack } from "@aws-sdk/client-cloudformation";
import { GetCallerIdentityCommand, STSClient } from "@aws-sdk/client-sts";
import { clientOptions } from "../../aws-clients";
import { awsError, requireAccount } from "../../aws-errors";
import type { Deployment } from "../../config/environment";
import { CORE_STACK, DATASET_STACK, PIPELINE_STACK, stackId } from "../../config/names";
import { attempt, type Finding } from "../../findings";
import { count } from "../../format";
import { type Account, findClashes } from "./name-conflicts";

/** For `lake doctor --env`. It only reads. */
export async function examineDeployment(deployment: Deployment): Promise<Finding[]> {
  const { name, region } = deployment.environment;
  const account: Account = { cloudFormation: new CloudFormationClient(clientOptions(region)), stacks: [] };
  const { stacks } = account;
  const credentials = await attempt("credentials", async () => {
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
  return [credentials, ...(await findClashes(deployment, account)), bootstrap, ...stackFindings(deployment, stacks)];
}

function stackFindings({ datasets, environment }: Deployment, stacks: Stack[]): Finding[] {
  const nameOf = (id: string) => `${environment.etl_resource_prefix}-${stackId(id)}`;
  const wanted = [CORE_STACK, ...datasets.map(({ id }) => id), ...(datasets.length ? [PIPELINE_STACK] : [])].map(
    nameOf,
  );
  const deploy = `npx cdk deploy --all -c env=${environment.name}`;
  const missing = wanted.filter((name) => !stacks.some(({ StackName }) => StackName === name));
  const lacking = missing.length === wanted.length ? "None is deployed" : `Not deployed: ${missing.join(", ")}`;
  const problems = missing.length ? [`${lacking}. Run: ${deploy}`] : [];
  for (const { StackName = "", StackStatus = "", StackStatusReason = "see its events", Description = "" } of stacks) {
    const id = Description.replace(DATASET_STACK, "");
    if (wanted.includes(StackName) && /FAILED|ROLLBACK/.test(StackStatus))
      problems.push(`${StackName} is ${StackStatus} (${StackStatusReason}). Mend the cause, then run: ${deploy}`);
    // The pipeline stack's schedules would keep renewing the lease of a continuous job.
    if (!datasets.length && StackName === nameOf(PIPELINE_STACK))
      problems.push(
        `The project has no datasets, but ${StackName} still runs their schedules. This deletes it: aws cloudformation delete-stack --stack-name ${StackName}`,
      );
    if (!wanted.includes(StackName) && id !== Description && StackName === nameOf(id))
      problems.push(
        `${id} is gone from the project, but its stack is left. This deletes it and keeps its files: aws cloudformation delete-stack --stack-name ${StackName}`,
      );
  }
  return problems.length
    ? problems.map((text) => ({ subject: "stacks", status: "problem", text }))
    : [{ subject: "stacks", status: "ok", text: `${count(wanted.length, "stack")} deployed` }];
}
