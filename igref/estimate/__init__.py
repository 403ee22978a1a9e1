"""One ladder of efforts with one error bar, and the estimates that stand on it."""
