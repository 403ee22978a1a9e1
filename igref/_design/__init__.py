"""Designing a system with the gradient: maximisation and rate regions."""
