"""Each kind of task's `Evaluator`."""
