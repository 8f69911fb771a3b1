"""Head plugins."""
