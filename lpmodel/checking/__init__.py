"""Solve one problem with several backends, and say whether their claims can all hold.

Each x is measured with arithmetic that the certificate does not share, since that is part of what is being checked.
This file imports nothing, so that pytest can load `reporting` at start-up without NumPy.
"""
