"""Loads messages from Kafka topics."""
