from django.db import models


class GridVersion(models.Model):
    """A grid that never changes. Its id comes from its content, so equal grids are stored once."""

    uid = models.CharField("id", max_length=32, unique=True)
    name = models.CharField(max_length=100, help_text="Its name when it was first stored.")
    content = models.BinaryField()
    buses = models.PositiveIntegerField()
    branches = models.PositiveIntegerField()
    generators = models.PositiveIntegerField()
    created_at = models.DateTimeField(auto_now_add=True)

    def __str__(self) -> str:
        return f"{self.name} ({self.uid[:8]})"
