"""Forms that take a file, with the options for reading it."""

from collections.abc import Collection, Sequence

from django import forms
from django.http import HttpRequest
from pydantic import BaseModel

from .documents import DocumentForm


class UploadForm(DocumentForm):
    """`document()` gives the options."""

    def __init__(
        self,
        request: HttpRequest,
        options: type[BaseModel],
        suffixes: Sequence[str],
        about: str,
        further: dict[str, forms.Field] | None = None,
        without: Collection[str] = (),
    ) -> None:
        sent = (request.POST, request.FILES) if request.method == "POST" else ()
        super().__init__(options, *sent, without=without)
        self.section_names = dict.fromkeys(self.fields, "How to read it")
        chooser = forms.FileInput({"accept": ",".join(suffixes)})
        self.fields["file"] = forms.FileField(help_text=about, widget=chooser)
        self.fields.update(further or {})

    def upload(self) -> tuple[bytes, str]:
        """The file's content and name."""
        return self.cleaned_data["file"].read(), self.cleaned_data["file"].name
