"""For the authors of plugins: start one, and hold it to its contract."""
