"""The model file, which every method reads.

`graph` says what a model means, `parse` reads and checks one, `forward` runs it, and `build` writes
one. `files` handles the JSON, and `errors` holds the two ways of declining to give a number.
"""
