"""
Keeps a JVM running between commands, with its classes loaded and compiled.

Only the JVM is reused. Each command has its own Python process and SparkContext, so it sees no state from earlier
commands.
"""
