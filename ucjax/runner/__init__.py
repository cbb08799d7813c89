"""The host around the pure solver: threads, clocks, memory, caches and checkpoints."""
