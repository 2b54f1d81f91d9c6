"""Forms that take a file, with the options for reading it."""

import base64
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

from django import forms
from django.core.exceptions import SuspiciousOperation
from django.core.files.uploadedfile import SimpleUploadedFile
from django.http import HttpRequest
from pydantic import BaseModel

from .documents import DocumentForm

_KEPT = "_kept_file"
_MOST_KEPT_BYTES = 10 * 2**20


class UploadForm(DocumentForm):
    """`document()` gives the options.

    A browser forgets its file whenever the form comes back, so the form carries it along.
    """

    def __init__(
        self,
        request: HttpRequest,
        options: type[BaseModel],
        suffixes: Sequence[str],
        about: str,
        further: dict[str, forms.Field] | None = None,
        without: Collection[str] = (),
    ) -> None:
        sent = _sent(request) if request.method == "POST" else ()
        super().__init__(options, *sent, without=without)
        self.section_names = dict.fromkeys(self.fields, "How to read it")
        chooser = forms.FileInput({"accept": ",".join(suffixes)})
        self.fields["file"] = forms.FileField(help_text=about, widget=chooser)
        self.fields.update(further or {})
        if self.data.get(_KEPT):
            self.fields[_KEPT] = forms.CharField(widget=forms.HiddenInput, required=False)
            # With an initial value, the browser does not insist on a file.
            self.fields["file"].initial = name = str(self.files["file"])
            self.fields["file"].help_text = f'"{name}" is kept, unless you choose another file.'
        elif self.files:
            self.fields["file"].help_text = "The file is too large to keep. Choose it again."

    def upload(self) -> tuple[bytes, str]:
        """The file's content and name."""
        file = self.cleaned_data["file"]
        file.seek(0)
        return file.read(), file.name


def _sent(request: HttpRequest) -> tuple[Any, dict[str, Any]]:
    data = request.POST.copy()
    file: Any = request.FILES.get("file")
    content, _, name = data.get(_KEPT, "").partition(" ")
    if file is None and name:
        with suppress(ValueError, SuspiciousOperation):
            file = SimpleUploadedFile(name, base64.b64decode(content, validate=True))
    data[_KEPT] = ""
    if file is not None and file.size <= _MOST_KEPT_BYTES:
        data[_KEPT] = f"{base64.b64encode(file.read()).decode()} {file.name}"
    return data, {} if file is None else {"file": file}
