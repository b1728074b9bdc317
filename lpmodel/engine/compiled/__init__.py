"""The compiled route, for fits that are small enough to copy: one at a time or many at once.

It takes well-conditioned designs of full rank, and proves in plain arithmetic. What it cannot prove is left to the
general route, so it never has the last word on a hard problem. `native/small/` does the work.
"""
