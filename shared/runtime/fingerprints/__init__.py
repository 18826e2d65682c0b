"""
Records what each loaded date was computed from.

A job compares fingerprints to skip work (`reuse`), and local.operate compares them to find the stale dates.
"""
