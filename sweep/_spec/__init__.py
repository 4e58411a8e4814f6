"""What to compute: models, axes, jobs, and their readers."""
