from django.db import models


class ApiKey(models.Model):
    """Only a hash is stored. Keys are random and long, so a fast hash is enough."""

    name = models.CharField(max_length=100)
    prefix = models.CharField(max_length=12, help_text="The key's first characters.")
    digest = models.CharField(max_length=64, unique=True)
    role = models.CharField(max_length=20, choices=[("operator", "operator")])
    created_at = models.DateTimeField(auto_now_add=True)

    is_authenticated = True

    class Meta:
        verbose_name = "API key"

    def __str__(self) -> str:
        return f"{self.name} ({self.prefix}...)"
