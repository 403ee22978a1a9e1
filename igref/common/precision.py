"""What counts as rounding, in every test of whether two computed numbers are equal."""

ROUNDING = 1e-12  # of a value's size: some thousand times float64's precision
