"""The harness's ends of each protocol. They judge scadagw's bytes, so they use none of its code."""
