"""The trainer, which learns one policy for all robots."""
