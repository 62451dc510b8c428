"""The ways of driving PyBullet. Nothing else imports it."""
