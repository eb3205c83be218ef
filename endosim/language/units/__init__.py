"""Physical units: their algebra, what each part of a model needs, and conversion."""
