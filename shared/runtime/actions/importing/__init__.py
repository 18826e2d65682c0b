"""Imports a history table that dbt, SQLMesh or dlt wrote."""
