"""The pure solver, and the host drivers around it."""
