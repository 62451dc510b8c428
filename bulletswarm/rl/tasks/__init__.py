"""What agents observe, what they are paid, and when an episode ends."""
