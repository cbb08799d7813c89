"""From random keys to schedules: the paper's decoder and the priced one."""
