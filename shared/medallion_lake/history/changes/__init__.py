"""
Builds a history from rows that are changes.

The history depends only on the set of changes received. It does not depend on their order, on how they were batched or
on duplicates. To achieve that, every change is kept in the `journal`, and each batch recomputes the `timeline` of its
keys.
"""
