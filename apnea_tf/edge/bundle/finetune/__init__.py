"""A bundle trained further on a user's cohort, and measured before and after."""
