"""What a saved model says: scores, and the decisions that follow. NumPy only."""
