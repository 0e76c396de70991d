"""What `apnea-tf evaluate` shows of a cohort."""
