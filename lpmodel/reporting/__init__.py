"""Reports of cross-checks: records → blocks → HTML or Markdown, or records → JSON.

Only the plots need more than the standard library, so pytest can import this at start-up.
"""
