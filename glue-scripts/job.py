"""Runs a dataset's Glue job. Every job uses this script, and the job's arguments select the dataset."""

from runtime.aws.glue import main

main()
