"""The admin's pages. Each reads the models, and writes only through the services."""
