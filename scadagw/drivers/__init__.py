"""The protocols, one folder each, and what they share. Drivers never import each other."""
