"""Score learners. Each meets the protocol in `_samples`, and all share one MLP."""
