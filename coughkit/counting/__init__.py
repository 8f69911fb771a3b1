"""Counting coughs: the streaming counter, `count`, and `score`. Nothing here needs torch."""
