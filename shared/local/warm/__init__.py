"""
A JVM that stays between commands, with its classes loaded and compiled.

Nothing else stays. Each command has a Python process and a SparkContext of its own, so it cannot see what another left.
"""
