"""
A history from rows that are changes.

It depends only on the set of changes received, never on their order, their batches or repeats. So all of them are kept
in a `journal`, and each batch works out the `timeline` of its keys anew.
"""
