"""From archives to pulse stacks: scans, masks, dedispersion, interference, baseline."""
