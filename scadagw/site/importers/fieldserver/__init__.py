"""FieldServer's config.csv, as far as it speaks DNP3."""
