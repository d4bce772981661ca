"""The controlled side: reports values, and takes commands."""
