"""Saved models, scoring, the streaming counter and export."""
