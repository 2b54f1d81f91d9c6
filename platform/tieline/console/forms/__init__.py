"""Forms made from pydantic models. They turn text into documents; the services check those."""
