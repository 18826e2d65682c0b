import { runSimulation } from "@cloud-copilot/iam-simulate";
import { ACCOUNT } from "./assembly";

/** Whether the policies let a role of the test account make a request, in the view of an independent simulator. */
export async function allows(policies, action, resource, namespace?) {
  const outcome = await runSimulation(
    {
      identityPolicies: policies.map(({ PolicyDocument }, index) => ({
        name: `policy-${index}`,
        policy: PolicyDocument,
      })),
      serviceControlPolicies: [],
      resourceControlPolicies: [],
      request: {
        principal: `arn:aws:iam::${ACCOUNT}:role/tested`,
        action,
        resource: { resource, accountId: ACCOUNT },
        contextVariables: namespace ? { "cloudwatch:namespace": namespace } : {},
      },
    },
    {},
  );
  if (outcome.resultType === "error") throw new Error(`${action} on ${resource}: ${JSON.stringify(outcome.errors)}`);
  return outcome.overallResult === "Allowed";
}
