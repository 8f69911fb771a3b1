"""Comparing models on shared tasks: `coughkit bench`."""
