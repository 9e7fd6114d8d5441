"""Methods that treat each neighbour's message by itself."""
