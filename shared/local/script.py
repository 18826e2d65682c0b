"""`lake exec`: becomes a Python process that runs the user's script with Spark ready to start."""

import os
import sys

from local.launch import prepare_spark

if __name__ == "__main__":
    prepare_spark()
    os.execv(sys.executable, [sys.executable, *sys.argv[1:]])
