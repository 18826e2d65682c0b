"""Implements `lake test`, which runs a dataset's steps on a test case's rows, without a warehouse. Start at run.py."""
