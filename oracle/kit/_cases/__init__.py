"""The cases: families of model files, and the staged vectors."""
