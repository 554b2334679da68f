"""Laws, environments and schedules, and the flat parameters that name them."""
