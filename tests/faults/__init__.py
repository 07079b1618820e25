"""A seeded fault run against the built binary. See docs/reliability.md."""
