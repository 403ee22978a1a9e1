"""The way from draws to an estimate with an error bar, in four steps.

1. Fit the scores, or the log densities (fitting.py).
2. Average over several independent sets of draws, the replicates. Their spread is the sampling
   error (average.py, on the draws of variance_reduction.py).
3. Put a second fit in the place of the first, on the same draws. The gap is the fitting error
   (average.py).
4. Stop if the error meets the tolerance, or raise the effort where it is largest (refinement.py).

Each step hands on one type, the `Measurement` of measurement.py. The folders value/, gradient/ and
path/ say what is averaged, and each has its public function in estimator.py.
"""
