"""What a solve works in: the problem's rows, a well-conditioned basis for them, the starting point and the scales."""
