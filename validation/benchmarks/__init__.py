"""The benchmark: error, time and memory. It reports, and does not judge."""
