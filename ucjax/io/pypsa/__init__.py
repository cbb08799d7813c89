"""PyPSA's networks, in and out, through PyPSA itself. docs/peers.md lists what differs."""
