"""The equations that a model means, derived from its lowered terms for people to read."""
