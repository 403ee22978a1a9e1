"""What every layer needs: checks on arguments, warnings, progress bars and tables."""
