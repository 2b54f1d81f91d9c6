"""The admin's home page, forms and pictures."""
