"""coughkit's models and data as ordinary objects of PyTorch, Lightning and scikit-learn."""
