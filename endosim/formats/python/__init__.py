"""Models as generated Python."""
