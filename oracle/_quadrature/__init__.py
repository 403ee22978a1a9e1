"""Quadrature: the trapezoid rule on a grid, and finite differences of it.

`grid` is the one mechanism: it turns scalar variables into tables, and sums them out. `refinement`
makes the grid finer until the answer settles. The rest only state a problem as such variables:
`channels` for Python functions, `models` and `scores` for a model file, and `capacity` for the best
input probabilities. A model file is first split into scalar `units`, and its `query` rewritten for
them. `differences` takes the gradient.
"""
