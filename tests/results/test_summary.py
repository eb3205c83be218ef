"""A number is printed with no more digits than its error allows."""

import math

import pytest

from endosim.results.summary import with_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (12.3456, 0.013, "12.35 ± 0.02"),
        (12.3456, 0.096, "12.3 ± 0.1"),
        (71234.5, 260, "71200 ± 300"),
        (1.23456789, 1e-12, "1.23457 ± 1e-05"),
        (3.14159e-9, 2e-11, "3.14e-09 ± 2e-11"),
        (-1e-9, 0.4, "0.0 ± 0.4"),
        (450.46, math.inf, "4.5e+02 ± ?"),
        (0.0, 0.0, "0 ± 0"),
        (math.nan, math.nan, "nan"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, text):
    assert with_error(value, error) == text
