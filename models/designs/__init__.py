"""Rules on top of a market: bilateral contracts, N-1 security and declared constraints."""
