"""What the runner and cluster tests share."""
