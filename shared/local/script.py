"""Implements `lake exec`: configures Spark, and then replaces this process with one that runs the user's script."""

import os
import sys

from local.launch import prepare_spark

if __name__ == "__main__":
    prepare_spark()
    os.execv(sys.executable, [sys.executable, *sys.argv[1:]])
