"""A hot/standby pair: the standby's journal is a copy of the hot one's."""
