"""Compiled loops over plain arrays. They import nothing else of lpmodel."""
