"""From points to elements."""
