"""What igref adds to the paper's learner: the Gaussian mixture, a refined network, and others."""
