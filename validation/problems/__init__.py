"""The problems that the scripts, the benchmark and the ablation share."""
