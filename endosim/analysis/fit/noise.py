"""How measurements scatter around the truth."""

from endosim.language.base import Declaration, Positive


class Noise(Declaration):
    """Gaussian errors on some scale. With no `sd`, the table gives it or the fit estimates it."""

    sd: Positive | None = None


class NormalNoise(Noise):
    """Errors that add to the value: measured = true + Normal(0, sd)."""


class Log10Noise(Noise):
    """Errors in proportion to the value: log10(measured) = log10(true) + Normal(0, sd)."""
