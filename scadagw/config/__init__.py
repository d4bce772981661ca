"""Reading what users write: typed settings, and mistakes that say where they are."""
