"""The steps that the layers share, in order: inputs, transform, checks, write."""
