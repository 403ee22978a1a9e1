"""The change in an objective, as the integral of its gradient. Start at estimator.py."""
