"""The unit-commitment model: its data, its checks and the independent verifier."""
