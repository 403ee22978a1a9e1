"""The score learners, one to a file, and the network that they share."""
