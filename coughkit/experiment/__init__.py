"""Running a recipe: prepare the data, fit, test and save. Sweeps and pretraining too."""
