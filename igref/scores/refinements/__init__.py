"""What igref adds to the plain learners. The benchmark's ablation turns each one off."""
