// This is the CDK app. To add the lake to your own app, or to use an existing bucket, key or VPC, call addLake instead.
import { synthLake } from "medallion-lake";

synthLake();
