"""For other tools: embeddings, clips and images, and objects for PyTorch and scikit-learn."""
