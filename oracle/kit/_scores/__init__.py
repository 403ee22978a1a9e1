"""Judging one score function against the true one. Start at check.py."""
