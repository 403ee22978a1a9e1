"""The rows that an answer may carry, and the first stage that they show wrong: see stage.py."""
