"""The commands `export` and `check`, and running another program for them."""
