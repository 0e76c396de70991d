"""Many folds: the plan, workers, Ray, run folders and progress."""
