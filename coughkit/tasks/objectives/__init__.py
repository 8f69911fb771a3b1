"""Each kind of task's `Objective`. These import data and sampling, and no metric."""
