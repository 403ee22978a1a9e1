"""The value of an objective, as a sum of entropies. Start at estimator.py."""
