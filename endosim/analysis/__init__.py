"""Questions that take many runs, or a solve of their own, to answer."""
