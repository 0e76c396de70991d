"""What to run: experiment files, profiles and protocols."""
