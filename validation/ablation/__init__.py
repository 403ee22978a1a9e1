"""The ablation: the rule that a refinement must meet, and one suite of problems for each kind."""
