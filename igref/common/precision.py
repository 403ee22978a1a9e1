"""What counts as rounding, in every test of whether two computed numbers are equal."""

# As fractions of a value's size.
ROUNDING = 1e-12  # of a few operations: some thousand times float64's precision
ACCUMULATED = 1e-9  # of a long computation, or of a difference: a thousand times that
SINGLE = 1e-6  # of float32, and of a number that was typed with six digits
