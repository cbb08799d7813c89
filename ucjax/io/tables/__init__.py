"""Tables as people save them: cells, headers, numbers, units of measure and time."""
