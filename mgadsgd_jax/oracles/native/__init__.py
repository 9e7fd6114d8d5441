"""The oracles that call the CPU kernel."""
