"""Values of the information, from scores or from gradients."""
