"""Judging an implementation's answers, and naming its slips. Start at check.py."""
