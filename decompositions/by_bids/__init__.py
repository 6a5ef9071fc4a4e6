"""Bid adjustment: generators name prices, and the operator quantities."""
