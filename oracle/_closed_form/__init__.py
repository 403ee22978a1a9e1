"""Linear-Gaussian graphs in closed form.

`linear` has the formulas of the textbook page, rewritten for a square root of the covariance.
`factor` holds that square root, and copes with coordinates that are constant or redundant.
"""
