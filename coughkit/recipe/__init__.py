"""Recipes: their schema, loading and running."""
