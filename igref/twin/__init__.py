"""Calibration of a digital twin."""
