"""Recordings: tables, the audio cache, checks and splits."""
