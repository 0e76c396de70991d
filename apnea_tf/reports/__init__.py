"""Reports for people: a scored night, a training run, the leaderboard."""
