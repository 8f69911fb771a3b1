"""Teacher-student pretraining on unlabelled audio."""
