"""What training draws from the recordings: clips, crops, scenes and self-made labels."""
