"""Holds the code that talks to AWS: Glue's entry point, the catalog, secrets, metrics and DynamoDB."""
