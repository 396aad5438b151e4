"""A web page about a run or a study."""

import html
import os
import tempfile
from pathlib import Path


class Report:
    """One HTML page, which a notebook shows inline."""

    def __init__(self, page: str) -> None:
        self.html = page

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes it to a file. An older one stays as it is unless the new one is whole."""
        target = Path(path).resolve()
        if target.exists() and not target.is_file():
            target.write_text(self.html, encoding="utf-8")
            return
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            draft = Path(folder, "report")
            draft.write_text(self.html, encoding="utf-8")
            draft.replace(target)

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles from reaching the notebook's.
        return f'<iframe sandbox srcdoc="{html.escape(self.html)}" style="width: 100%; height: 720px; border: 0"></iframe>'
