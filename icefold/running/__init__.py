"""What every study runs on: the model protocol, a run that saves and resumes, and the ranks."""
