"""Constrained ascent on the information gradient, and rate regions."""
