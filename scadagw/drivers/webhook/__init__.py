"""A webhook: batches of events, posted over HTTP."""
