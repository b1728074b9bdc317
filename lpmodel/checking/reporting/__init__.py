"""Reports of cross-checks: records → blocks → HTML or Markdown, or records → JSON.

It needs only the standard library, so pytest can import this at start-up.
"""
