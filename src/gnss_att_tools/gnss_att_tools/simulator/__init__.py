"""Simulated sensors with their truth: `Simulation(scenario, seed)` streams them, `write_recording` stores them."""
