"""Mutual information from recorded rows."""
