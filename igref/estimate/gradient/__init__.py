"""The information gradient, with its error. Start at estimator.py."""
