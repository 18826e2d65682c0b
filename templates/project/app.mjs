// The CDK app. To add the lake to an app of your own, or to bring a bucket, key or VPC, use addLake.
import { synthLake } from "medallion-lake";

synthLake();
