"""Models and data in files: JSON, Python, SBML and tables."""
