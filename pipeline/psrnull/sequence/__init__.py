"""The order of nulls and bursts: transitions, lengths and periodicity. Arrays only."""
