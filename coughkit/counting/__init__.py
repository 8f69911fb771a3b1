"""Counting coughs: the streaming counter and `count`. Nothing here needs torch."""
