"""From a checked problem to a proven answer. `solve` is the way in, and `plan` says what it tries."""
