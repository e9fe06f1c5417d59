"""Measure pulsar nulling."""
