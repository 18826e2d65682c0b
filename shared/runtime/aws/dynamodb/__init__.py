"""Mirrors the current rows of a gold table in DynamoDB."""
