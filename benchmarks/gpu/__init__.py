"""What XLA makes of our programs for an A100, which needs no GPU."""
