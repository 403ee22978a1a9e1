"""What counts as rounding, in every test of whether two computed numbers are equal."""

# Each is a fraction of a value's size.
ROUNDING = 1e-12  # the error of a few operations: some thousand times float64's precision
ACCUMULATED = 1e-9  # that of a long computation, or of a difference
SINGLE = 1e-6  # that of float32, and of a number that was typed with six digits
