"""Recordings: tables, annotations, cache, checks and splits."""
