import { Validations } from "aws-cdk-lib";
import { CfnConnection } from "aws-cdk-lib/aws-glue";
import type { IGrantable } from "aws-cdk-lib/aws-iam";
import type { Network } from "../config/schema/job-schema";
import { allow, type LakeStack } from "./lake-stack";

/** Adds a Glue connection, which makes the jobs that use it run in a subnet. */
export function addConnection(stack: LakeStack, name: string, network: Network): CfnConnection {
  const connection = new CfnConnection(stack, "Connection", {
    catalogId: stack.account,
    connectionInput: {
      name,
      connectionType: "NETWORK",
      physicalConnectionRequirements: {
        subnetId: network.subnet_id,
        securityGroupIdList: network.security_group_ids,
        availabilityZone: network.availability_zone,
      },
    },
  });
  Validations.of(connection).acknowledge({
    id: "CloudFormation-Validate::W3010",
    reason: "Glue needs the subnet's Availability Zone.",
  });
  return connection;
}

/** Lets a job's role use a connection. Glue creates the job's network interfaces with that role. */
export function allowConnection(stack: LakeStack, role: IGrantable, name: string): void {
  const describedKinds = "NetworkInterfaces Subnets SecurityGroups VpcEndpoints VpcAttribute RouteTables".split(" ");
  const interfaces = stack.arn("ec2", "network-interface/*");
  allow(role, ["glue:GetConnection"], [stack.arn("glue", "catalog"), stack.arn("glue", `connection/${name}`)]);
  // These EC2 actions do not support resource-level permissions.
  allow(
    role,
    describedKinds.map((kind) => `ec2:Describe${kind}`),
    ["*"],
  );
  // The ARN of a shared subnet or security group names the account that owns it.
  const inAnyAccount = (resource: string) =>
    stack.formatArn({ service: "ec2", account: "*", resource, resourceName: "*" });
  allow(role, ["ec2:CreateNetworkInterface"], [interfaces, inAnyAccount("subnet"), inAnyAccount("security-group")]);
  allow(role, ["ec2:DeleteNetworkInterface"], [stack.arn("ec2", "*/*")]);
  allow(role, ["ec2:CreateTags", "ec2:DeleteTags"], [interfaces], {
    "ForAllValues:StringEquals": { "aws:TagKeys": ["aws-glue-service-resource"] },
  });
}
