"""The paper: which scores a gradient needs, what a score learner is, and Algorithm 1."""
