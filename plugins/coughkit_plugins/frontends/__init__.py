"""Front-end plugins."""
