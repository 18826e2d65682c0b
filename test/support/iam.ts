import { runSimulation } from "@cloud-copilot/iam-simulate";
import { ACCOUNT } from "./assembly";

/** A KMS key's default policy, which leaves the decision to IAM. */
const KEY_POLICY = {
  Version: "2012-10-17",
  Statement: [{ Effect: "Allow", Principal: { AWS: `arn:aws:iam::${ACCOUNT}:root` }, Action: "kms:*", Resource: "*" }],
};

/** Returns whether the policies allow a role in the test account to make a request, according to an IAM simulator. */
export async function allows(policies, action, resource, namespace?) {
  const outcome = await runSimulation(
    {
      identityPolicies: policies.map(({ PolicyDocument }, index) => ({
        name: `policy-${index}`,
        policy: PolicyDocument,
      })),
      resourcePolicy: action.startsWith("kms:") ? KEY_POLICY : undefined,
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
