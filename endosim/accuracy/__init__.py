"""Chooses the method and the meshes, estimates each number's error, and words the warnings."""
