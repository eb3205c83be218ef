"""Compiled code: how it is built, called and cached."""
