"""The paper, whole and runnable. Start at algorithm.py."""
