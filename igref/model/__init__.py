"""What the user describes: the graph, its laws and parameters, the objective, and the draws."""
