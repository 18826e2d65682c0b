"""Reads other tables as the source of a silver or gold dataset."""
