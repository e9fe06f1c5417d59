"""Whether there is a pulsar, and at which phases it shines; arrays only."""
