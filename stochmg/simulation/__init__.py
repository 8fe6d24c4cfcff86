"""Step-by-step running of a site: controllers without foresight, and cell networks."""
