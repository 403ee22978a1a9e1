"""Tests of what the method assumes about a graph. All run before any training."""
