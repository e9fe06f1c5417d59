"""From archives to pulse stacks: scans, zaps, dedispersion, phases and the baseline."""
