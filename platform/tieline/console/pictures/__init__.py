"""Pictures as SVG. Their colours are CSS classes, so they follow the light or dark theme."""
