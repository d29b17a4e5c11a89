"""Reading logs, fitting models to them, and holding a configuration against them."""
