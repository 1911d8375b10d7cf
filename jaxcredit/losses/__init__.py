"""What is asked of an engine besides a price."""
