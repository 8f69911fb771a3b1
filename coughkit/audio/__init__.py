"""Decoding, resampling and streaming."""
