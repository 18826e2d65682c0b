"""Implements `lake plan`, which runs the current code on the stored inputs, and writes nothing."""
